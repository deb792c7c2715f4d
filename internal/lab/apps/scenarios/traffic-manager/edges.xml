<edges>
  <edge id="A-W" from="A" to="W" numLanes="2" speed="20.83"/>
  <edge id="W-A" from="W" to="A" numLanes="2" speed="20.83"/>
  <edge id="A-NA" from="A" to="NA" numLanes="2" speed="20.83"/>
  <edge id="NA-A" from="NA" to="A" numLanes="2" speed="20.83"/>
  <edge id="A-SA" from="A" to="SA" numLanes="2" speed="20.83"/>
  <edge id="SA-A" from="SA" to="A" numLanes="2" speed="20.83"/>
  <edge id="A-B" from="A" to="B" numLanes="2" speed="20.83"/>
  <edge id="B-A" from="B" to="A" numLanes="2" speed="20.83"/>
  <edge id="B-NB" from="B" to="NB" numLanes="2" speed="20.83"/>
  <edge id="NB-B" from="NB" to="B" numLanes="2" speed="20.83"/>
  <edge id="B-SB" from="B" to="SB" numLanes="2" speed="20.83"/>
  <edge id="SB-B" from="SB" to="B" numLanes="2" speed="20.83"/>
  <edge id="B-E" from="B" to="E" numLanes="2" speed="20.83"/>
  <edge id="E-B" from="E" to="B" numLanes="2" speed="20.83"/>
</edges>
