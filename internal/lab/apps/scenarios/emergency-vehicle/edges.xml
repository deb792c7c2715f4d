<edges>
  <edge id="avenue" from="west" to="east" numLanes="2" speed="13.89"/>
  <edge id="onward" from="east" to="beyond" numLanes="2" speed="13.89"/>
  <edge id="oncoming" from="east" to="west" numLanes="2" speed="13.89"/>
</edges>
