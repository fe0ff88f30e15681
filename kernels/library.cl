## Everything a model can call.
<%include file="/dialects/${dialect}.cl"/>
<%include file="/team.cl"/>
<%include file="/words.cl"/>
<%include file="/maths/elementary.cl"/>
<%include file="/maths/special.cl"/>
<%include file="/maths/sums.cl"/>
<%include file="/random.cl"/>
<%include file="/distributions/continuous.cl"/>
<%include file="/distributions/discrete.cl"/>
<%include file="/distributions/arrays.cl"/>
