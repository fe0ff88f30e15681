## Everything a model can call. Only the compiler reads this, one definition at a time: each starts in the first column.
<%include file="/library/intrinsics.cl"/>
<%include file="/library/words.cl"/>
<%include file="/library/maths/elementary.cl"/>
<%include file="/library/maths/sums.cl"/>
<%include file="/library/maths/standard.cl"/>
<%include file="/library/maths/special.cl"/>
<%include file="/library/generators.cl"/>
<%include file="/library/random.cl"/>
<%include file="/library/distributions/continuous.cl"/>
<%include file="/library/distributions/discrete.cl"/>
<%include file="/library/distributions/counting.cl"/>
<%include file="/library/distributions/arrays.cl"/>
<%include file="/library/matrices.cl"/>
<%include file="/library/equations.cl"/>
<%include file="/library/slopes.cl"/>
