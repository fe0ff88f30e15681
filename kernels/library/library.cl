## Everything a model can call.
<%include file="/dialects/${dialect}.cl"/>
<%include file="/dialects/team.cl"/>
<%include file="/library/words.cl"/>
<%include file="/library/maths/elementary.cl"/>
<%include file="/library/maths/special.cl"/>
<%include file="/library/maths/sums.cl"/>
<%include file="/library/random.cl"/>
<%include file="/library/distributions/continuous.cl"/>
<%include file="/library/distributions/discrete.cl"/>
<%include file="/library/distributions/arrays.cl"/>
