<routes>
<flow id="WA" from="WA" to="BE" end="120" period="exp(0.15)"/>
<flow id="EB" from="EB" to="AW" end="120" period="exp(0.1)"/>
<flow id="NA" from="NA" to="AW" end="120" period="exp(0.05)"/>
<flow id="SB" from="SB" to="BE" end="120" period="exp(0.05)"/>
</routes>
