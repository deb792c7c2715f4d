<nodes>
  <node id="west" x="0" y="0"/>
  <node id="east" x="2000" y="0"/>
  <node id="beyond" x="2500" y="0"/>
</nodes>
