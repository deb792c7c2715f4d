<!-- An ambulance that may do 75 km/h enters a 50 km/h avenue behind its traffic.
     It has no blue-light device: only its CAMs can clear the way. -->
<routes>
  <vType id="car" maxSpeed="20" speedFactor="normc(0.9,0.1,0.6,1.2)"/>
  <vType id="ambulance" vClass="emergency" maxSpeed="20.83" speedFactor="1.5" speedDev="0"/>
  <vehicle id="ambulance" type="ambulance" depart="0" departPos="10" departLane="1">
    <route edges="avenue"/>
  </vehicle>
  <flow id="ahead" type="car" begin="0" end="0.1" number="70" departPos="random_free" departLane="random" departSpeed="8">
    <route edges="avenue onward"/>
  </flow>
  <flow id="oncoming" type="car" begin="0" end="0.1" number="20" departPos="random_free" departLane="random" departSpeed="8">
    <route edges="oncoming"/>
  </flow>
</routes>
