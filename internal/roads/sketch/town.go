package sketch

import (
	"slices"

	"github.com/tilecast/tilecast/pkg/geo"
)

// The town's roads. A motorway runs from west to east, with a street beside it
// and a bridge over it, and ends on a ring road.
var (
	eastbound   = []XY{{-900, -9}, {-350, -9}, {350, -9}, {900, -9}}
	westbound   = []XY{{900, 9}, {-900, 9}}
	offRamp     = []XY{{-350, -9}, {-220, -24}, {-140, -60}, {-70, -110}, {0, -120}}
	onRamp      = []XY{{0, -120}, {70, -110}, {140, -60}, {220, -24}, {350, -9}}
	ringWest    = []XY{{0, -420}, {-700, -420}, {-840, -360}, {-900, -220}, {-900, -9}, {-900, 9}, {-900, 60}, {-900, 220}, {-840, 360}, {-700, 420}, {-450, 420}, {0, 420}}
	ringEast    = []XY{{0, 420}, {450, 420}, {700, 420}, {840, 360}, {900, 220}, {900, 60}, {900, 9}, {900, -9}, {900, -220}, {840, -360}, {700, -420}, {0, -420}}
	bridgeRoad  = []XY{{0, -420}, {0, -120}, {0, -35}, {0, 35}, {0, 60}, {0, 240}, {0, 420}}
	stationRoad = []XY{{-900, 60}, {-450, 60}, {0, 60}, {450, 60}, {900, 60}}
	marketRoad  = []XY{{-450, 240}, {0, 240}, {450, 240}}
	westStreet  = []XY{{-450, 60}, {-450, 240}, {-450, 420}}
	eastStreet  = []XY{{450, 60}, {450, 240}, {450, 420}}
)

// Town returns an imaginary town with a dual carriageway and a bridge.
func Town(origin geo.Position) *Map {
	const motorway, ring, bridge = "highway=motorway,ref=A 1,lanes=2", "highway=primary,name=Ring Road", "highway=secondary,name=Bridge Street,maxspeed=50"
	m := New(origin)
	m.Way(motorway, eastbound...)
	m.Way(motorway, westbound...)
	m.Way("highway=motorway_link", offRamp...)
	m.Way("highway=motorway_link", onRamp...)
	m.Way(ring, ringWest...)
	m.Way(ring, ringEast...)
	m.Way(bridge, bridgeRoad[:3]...)
	m.Way(bridge+",bridge=yes,layer=1", bridgeRoad[2:4]...)
	m.Way(bridge, bridgeRoad[3:]...)
	m.Way("highway=tertiary,name=Station Road,maxspeed=50", stationRoad...)
	m.Way("highway=residential,name=Market Street", marketRoad...)
	m.Way("highway=residential,name=West Street", westStreet...)
	m.Way("highway=residential,name=East Street", eastStreet...)
	return m
}

// TownLoops returns routes round the town that cars may drive, each without its first point at its end.
func TownLoops() [][]XY {
	motorway := slices.Concat(eastbound, westbound)
	overBridge := slices.Concat(bridgeRoad[:5], stationRoad[3:], ringEast[6:11])
	byStation := slices.Concat(stationRoad[:3], marketRoad[1:2], westStreet[1:], []XY{ringWest[9], ringWest[8], ringWest[7]})
	byRamps := slices.Concat(eastbound[:1], offRamp, onRamp[1:], eastbound[3:], westbound)
	back := func(loop []XY) []XY {
		loop = slices.Clone(loop)
		slices.Reverse(loop)
		return loop
	}
	return [][]XY{motorway, overBridge, back(overBridge), motorway, byStation, back(byStation), byRamps}
}
