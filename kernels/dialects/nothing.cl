## For asking an OpenCL driver how many work-items it allows a kernel.
__kernel void nothing(__global int *unused) {}
