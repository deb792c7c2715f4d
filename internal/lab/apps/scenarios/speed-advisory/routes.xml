<!-- Two groups of cars, so far apart that the roadside unit falls silent between them. -->
<routes>
  <vType id="car" maxSpeed="20" speedDev="0.05"/>
  <route id="through" edges="road"/>
  <flow id="early" type="car" route="through" begin="0" end="40" number="6" departSpeed="max"/>
  <flow id="late" type="car" route="through" begin="190" end="230" number="6" departSpeed="max"/>
</routes>
