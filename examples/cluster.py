"""One population over MPI ranks: mpiexec -n 2 python cluster.py. cluster.slurm submits it to a cluster."""

from mpi4py import MPI
from options import parse

import gpusmc

options, less = parse(__doc__)
data = gpusmc.simulate("tracking", 100, **options)
result = gpusmc.ParticleFilter("tracking", 2**22 // less, comm=MPI.COMM_WORLD, **options).run(data)
if MPI.COMM_WORLD.rank == 0:
    print(result)
