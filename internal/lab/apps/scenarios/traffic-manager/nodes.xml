<!-- Two crossings, A and B. Vehicles turn round at the end of each arm, so their number stays the same. -->
<nodes>
  <node id="A" x="300" y="300" type="traffic_light"/>
  <node id="B" x="600" y="300" type="traffic_light"/>
  <node id="W" x="0" y="300"/>
  <node id="E" x="900" y="300"/>
  <node id="NA" x="300" y="600"/>
  <node id="SA" x="300" y="0"/>
  <node id="NB" x="600" y="600"/>
  <node id="SB" x="600" y="0"/>
</nodes>
