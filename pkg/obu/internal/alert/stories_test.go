package alert

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// The stories lie on a plane of metres east and north, across the 180th meridian.
var origin = geo.Position{Latitude: 62, Longitude: 179.999}

func at(v vector) geo.Position { return geo.Shift(origin, v.x, v.y) }

// road reads pairs of metres east and north.
func road(metres ...float64) (l line) {
	for pair := range slices.Chunk(metres, 2) {
		l = append(l, vector{pair[0], pair[1]})
	}
	return l
}

// step is one input of a table.
type step struct {
	Put    *its.DENM
	Remove *its.ActionId
	Fix    *Fix
}

// script collects a story's steps.
type script struct {
	steps  []step
	random *rand.Rand
	noise  float64
	origin geo.Position
}

type option func(*its.DENM)

func action(number its.SequenceNumber) its.ActionId {
	return its.ActionId{OriginatingStationId: 7, SequenceNumber: number}
}

func (s *script) warn(number its.SequenceNumber, x, y float64, options ...option) {
	m := den.NewDENM(at(vector{x, y}), its.NewCause(its.CauseCodeTypeRoadworks, 0), geo.LessThan500m, time.Unix(1_800_000_000, 0), 600)
	den.Stamp(m, 7, action(number), time.Unix(1_800_000_000, 0), 0)
	m.Denm.Location.Value.DetectionZonesToEventPosition = nil
	for _, o := range options {
		o(m)
	}
	if m.Denm.Location.Value.DetectionZonesToEventPosition == nil {
		m.Denm.Location.Value.DetectionZonesToEventPosition = its.Traces{{}}
	}
	s.steps = append(s.steps, step{Put: m})
}

func (s *script) end(number its.SequenceNumber) {
	s.steps = append(s.steps, step{Remove: new(action(number))})
}

func deltas(m *its.DENM, metres []float64) (steps []its.DeltaReferencePosition) {
	from, _ := den.Position(m)
	for _, v := range road(metres...) {
		to := at(v)
		steps = append(steps, its.DeltaReferencePosition{
			DeltaLatitude:  its.DeltaLatitude(math.Round((to.Latitude - from.Latitude) * 1e7)),
			DeltaLongitude: its.DeltaLongitude(math.Round(math.Remainder(to.Longitude-from.Longitude, 360) * 1e7)),
		})
		from = to
	}
	return steps
}

func trace(metres ...float64) option {
	return func(m *its.DENM) {
		var path its.Path
		for _, delta := range deltas(m, metres) {
			path = append(path, its.PathPoint{PathPosition: delta})
		}
		m.Denm.Location.Value.DetectionZonesToEventPosition = append(m.Denm.Location.Value.DetectionZonesToEventPosition, path)
	}
}

func zone(metres ...float64) option {
	return func(m *its.DENM) {
		var points its.EventZone
		for _, delta := range deltas(m, metres) {
			points = append(points, its.EventPoint{EventPosition: delta})
		}
		m.Denm.Situation.Value.EventZone.Set(points)
	}
}

func heading(degrees float64) option {
	return func(m *its.DENM) { m.Denm.Location.Value.EventPositionHeading.Set(its.NewWgs84Angle(degrees)) }
}

func traffic(direction its.TrafficDirection) option {
	return func(m *its.DENM) { m.Denm.Management.TrafficDirection.Set(direction) }
}

func cause(code its.CauseCodeType) option {
	return func(m *its.DENM) { m.Denm.Situation.Value.EventType = its.NewCause(code, 0) }
}

func linked(actions ...its.ActionId) option {
	return func(m *its.DENM) {
		m.Denm.Alacarte.Present, m.Denm.Alacarte.Value.RoadWorks.Present = true, true
		m.Denm.Alacarte.Value.RoadWorks.Value.ReferenceDenms.Set(actions)
	}
}

func fromVehicle(m *its.DENM) { m.Denm.Management.StationType = its.TrafficParticipantTypePassengerCar }

// fix adds one with noise, and with neither speed nor heading.
func (s *script) fix(v vector) {
	v = vector{v.x + s.noise*s.random.NormFloat64(), v.y + s.noise*s.random.NormFloat64()}
	s.steps = append(s.steps, step{Fix: &Fix{geo.Shift(s.origin, v.x, v.y), math.NaN(), math.NaN()}})
}

func (s *script) state(x, y, speed, heading float64) {
	s.steps = append(s.steps, step{Fix: &Fix{at(vector{x, y}), speed, heading}})
}

// drive adds a fix each so many metres along a road.
func (s *script) drive(each float64, metres ...float64) { s.follow(each, road(metres...)) }

func (s *script) follow(each float64, l line) {
	next := 0.0
	for i := 1; i < len(l); i++ {
		segment := l[i].minus(l[i-1])
		for ; next <= segment.length(); next += each {
			share := next / segment.length()
			s.fix(vector{l[i-1].x + segment.x*share, l[i-1].y + segment.y*share})
		}
		next -= segment.length()
	}
}

func (s *script) stand(fixes int, x, y float64) {
	for range fixes {
		s.fix(vector{x, y})
	}
}

const (
	all        = its.TrafficDirectionAllTrafficDirections
	upstream   = its.TrafficDirectionSameAsReferenceDirectionUpstreamOfReferencePosition
	downstream = its.TrafficDirectionSameAsReferenceDirectionDownstreamOfReferencePosition
	oncoming   = its.TrafficDirectionOppositeToReferenceDirection
	wrongWay   = its.CauseCodeTypeWrongWayDriving
)

// Unless a story says otherwise, its hazard is at 0,0 on a road that leads east.
var (
	fromWest   = trace(-300, 0, -600, 0)
	fromEast   = trace(300, 0, 600, 0)
	eastZone   = zone(200, 0, 400, 0)
	hairpins   = []float64{-150, 0, -160, -8, -160, -17, -150, -25, 0, -25, 10, -33, 10, -42, 0, -50, -200, -50}
	eastbound  = func(s *script) { s.drive(25, -900, 0, 900, 0) }
	westbound  = func(s *script) { s.drive(25, 900, 4, -900, 4) }
	threeParts = func(s *script) {
		s.warn(3, 800, 0, trace(400, 0, 0, 0), zone(1200, 0), linked(action(1), action(2)))
		s.warn(1, 0, 0, fromWest, eastZone, linked(action(2), action(3)))
		s.warn(2, 400, 0, trace(0, 0), zone(800, 0), linked(action(1), action(3)))
	}
)

func passing(drive func(*script), options ...option) func(*script) {
	return func(s *script) {
		s.warn(1, 0, 0, options...)
		drive(s)
	}
}

func driving(each float64, metres ...float64) func(*script) {
	return func(s *script) { s.drive(each, metres...) }
}

// A story's want has a letter for each change: approaching, within or clear.
// first bounds the distance of its first alert.
var stories = []struct {
	name, want string
	first      [2]float64
	play       func(*script)
}{
	{"on the trace", "ac", [2]float64{500, 605}, passing(eastbound, fromWest)},
	{"in the outer lane", "ac", [2]float64{300, 605}, passing(driving(35, -900, -6, 300, -6), fromWest)},
	{"with ten fixes a second", "ac", [2]float64{500, 605}, passing(driving(1.4, -700, 0, 100, 0), fromWest)},
	{"with a fix each five seconds", "ac", [2]float64{300, 605}, passing(driving(140, -900, 0, 500, 0), fromWest)},
	{"on the other carriageway", "", [2]float64{}, passing(westbound, fromWest, eastZone)},
	{"on a bridge", "", [2]float64{}, passing(driving(14, -100, -300, -100, 300), fromWest)},
	{"on a slanting bridge", "", [2]float64{}, passing(driving(14, -400, -200, 0, 200), fromWest)},
	{"in the next street", "", [2]float64{}, passing(driving(14, -700, 18, 100, 18), fromWest)},
	{"past the hazard", "", [2]float64{}, passing(driving(14, 8, 0, 300, 0), fromWest)},
	{"on a second trace", "ac", [2]float64{300, 400}, passing(driving(10, -100, 300, -100, 0, 100, 0), fromWest, trace(-100, 0, -100, 300))},
	{"out of a street that has no trace", "ac", [2]float64{70, 150}, passing(driving(10, -150, 300, -150, 0, 100, 0), fromWest)},
	{"turning off", "ac", [2]float64{500, 605}, passing(driving(14, -700, 0, -200, 0, -200, 150), fromWest)},
	{"turning round", "ac", [2]float64{500, 605}, passing(driving(8, -700, 0, -200, 0, -200, 5, -300, 5), fromWest)},
	{"up hairpins, by the road's distance", "ac", [2]float64{460, 570}, passing(func(s *script) {
		s.follow(9, append(road(hairpins...).reversed(), road(0, 0, 20, 0, 30, 12, 20, 25, -150, 25)...))
	}, trace(hairpins...))},
	{"down hairpins", "", [2]float64{}, passing(func(s *script) { s.follow(9, append(road(50, 0), road(hairpins...)...)) }, trace(hairpins...))},
	{"through a zone", "awc", [2]float64{500, 605}, passing(eastbound, fromWest, eastZone)},
	{"joining inside a zone", "wc", [2]float64{}, passing(driving(14, 100, 200, 100, 0, 600, 0), fromWest, eastZone)},
	{"creeping through a zone", "awc", [2]float64{100, 200}, passing(driving(1, -200, 0, 500, 0), fromWest, eastZone)},
	{"standing before, at both ends of and after a zone", "awc", [2]float64{500, 605}, passing(func(s *script) {
		from := -700.0
		for _, x := range []float64{-200, 0, 400, 425, 500} {
			s.drive(12, from, 0, x, 0)
			s.stand(120, x, 0)
			from = x
		}
	}, fromWest, eastZone)},
	{"standing on the other carriageway", "", [2]float64{}, passing(func(s *script) {
		s.drive(12, 100, 4, -100, 4)
		s.stand(600, -100, 4)
	}, fromWest)},
	{"reported while standing in a queue", "a", [2]float64{185, 215}, func(s *script) {
		s.drive(12, -500, 0, -200, 0)
		s.stand(60, -200, 0)
		s.fix(vector{-200, 30})
		s.stand(60, -200, 0)
		s.warn(1, 0, 0, fromWest)
	}},
	{"with wild fixes", "a", [2]float64{500, 605}, passing(func(s *script) {
		s.drive(14, -700, 0, -400, 0)
		s.fix(vector{-390, 80})
		s.drive(14, -370, 0, -300, 0)
		s.fix(vector{-400, -40})
		s.drive(14, -270, 0, -100, 0)
	}, fromWest)},
	{"with a wild fix on the other carriageway", "", [2]float64{}, passing(func(s *script) {
		s.drive(14, 100, 4, -60, 4)
		s.fix(vector{-20, 4})
		s.drive(14, -90, 4, -200, 4)
	}, fromWest)},
	{"through a tunnel that bends", "a", [2]float64{600, 800}, passing(func(s *script) {
		s.drive(20, -400, 400, -400, 200)
		s.drive(20, -150, 0, -50, 0)
	}, trace(-400, 0, -400, 400))},
	{"out of a tunnel, past the hazard", "ac", [2]float64{500, 605}, passing(func(s *script) {
		s.drive(20, -700, 0, -300, 0)
		s.fix(vector{200, 0})
	}, fromWest)},
	{"at the first fix, by its heading", "a", [2]float64{299, 301}, passing(func(s *script) { s.state(-300, 0, 20, 90) }, fromWest)},
	{"at the first fix, heading across", "", [2]float64{}, passing(func(s *script) { s.state(-300, 0, 20, 30) }, fromWest)},
	{"parked in a zone", "w", [2]float64{}, passing(func(s *script) { s.state(100, 0, 0, math.NaN()) }, fromWest, eastZone)},
	{"drifting while the receiver says that it stands", "a", [2]float64{299, 301}, passing(func(s *script) {
		s.state(-300, 0, 0, 90)
		for x := -301.0; x > -335; x-- {
			s.state(x, 0, 0, 270)
		}
	}, fromWest)},
	{"cancelled", "ac", [2]float64{500, 605}, passing(func(s *script) {
		s.drive(25, -900, 0, -300, 0)
		s.end(1)
	}, fromWest)},
	{"updated, and then moved to another road", "ac", [2]float64{500, 605}, passing(func(s *script) {
		s.drive(25, -900, 0, -300, 0)
		s.warn(1, -20, 0, fromWest)
		s.warn(1, 0, 200, trace(-600, 200))
	}, fromWest)},
	{"with a new cause", "aa", [2]float64{500, 605}, passing(func(s *script) {
		s.drive(25, -900, 0, -300, 0)
		s.warn(1, 0, 0, fromWest, cause(its.CauseCodeTypeAccident))
	}, fromWest)},

	{"through linked zones", "awc", [2]float64{500, 605}, func(s *script) {
		threeParts(s)
		s.drive(25, -900, 0, 1400, 0)
	}},
	{"in linked zones that are cancelled one by one", "awc", [2]float64{500, 605}, func(s *script) {
		threeParts(s)
		s.drive(25, -900, 0, 200, 0)
		s.end(1)
		s.end(2)
		s.end(3)
	}},
	{"in a zone whose parts arrive late", "aw", [2]float64{180, 220}, func(s *script) {
		s.drive(25, -100, 0, 200, 0)
		s.warn(2, 400, 0, trace(0, 0), zone(800, 0))
		s.warn(1, 0, 0, fromWest, eastZone, func(m *its.DENM) { m.Denm.Situation.Value.LinkedDenms.Set(its.ActionIdList{action(2)}) })
		s.drive(25, 225, 0, 700, 0)
	}},
	{"through linked zones that lie apart", "awawc", [2]float64{500, 605}, func(s *script) {
		s.warn(1, 0, 0, fromWest, eastZone, linked(action(2)))
		s.warn(2, 700, 0, trace(300, 0), zone(900, 0))
		s.drive(25, -900, 0, 1100, 0)
	}},
	{"from a zone to a linked point", "awa", [2]float64{500, 605}, func(s *script) {
		s.warn(1, 0, 0, fromWest, eastZone, linked(action(2)))
		s.warn(2, 465, 0, trace(0, 0))
		s.drive(25, -900, 0, 425, 0)
		s.fix(vector{450, 0})
	}},
	{"in a zone that an update links to the next", "wac", [2]float64{}, func(s *script) {
		s.drive(25, -100, 0, 200, 0)
		s.warn(1, 0, 0, fromWest, eastZone)
		s.warn(2, 400, 0, trace(0, 0), zone(800, 0))
		s.warn(1, 0, 0, fromWest, eastZone, linked(action(2)))
		s.end(9)
		s.drive(25, 225, 0, 700, 0)
	}},
	{"linked to another station's", "aa", [2]float64{500, 605}, func(s *script) {
		s.warn(1, 0, 0, fromWest)
		s.warn(1, -50, 0, fromWest, linked(action(1)), func(m *its.DENM) { m.Denm.Management.ActionId.OriginatingStationId = 8 })
		s.drive(25, -900, 0, -100, 0)
	}},

	{"with traces from both sides", "ac", [2]float64{500, 605}, passing(westbound, fromWest, fromEast, traffic(all))},
	{"for all directions, from the side with no trace", "ac", [2]float64{400, 500}, passing(westbound, fromWest, traffic(all))},
	{"for all directions, backwards through a zone", "awc", [2]float64{400, 500}, passing(westbound, fromWest, eastZone, traffic(all))},
	{"for all directions, on a trace through the zone", "awc", [2]float64{80, 205}, passing(westbound, fromWest, fromEast, eastZone, traffic(all))},
	{"through a zone that a vehicle has left behind it", "awc", [2]float64{280, 405}, passing(eastbound, fromWest, zone(-100, 0, -200, 0), fromVehicle)},
	{"against a zone that a vehicle has left behind it", "", [2]float64{}, passing(westbound, fromWest, zone(-100, 0, -200, 0), fromVehicle)},
	{"through a vehicle's zone in driving order", "awc", [2]float64{500, 605}, passing(eastbound, fromWest, eastZone, fromVehicle)},
	{"for all directions, forwards through a zone", "awc", [2]float64{500, 605}, passing(eastbound, fromWest, fromEast, eastZone, traffic(all))},
	{"for all directions, along a zone that a vehicle has left behind it", "awc", [2]float64{400, 500}, passing(westbound, fromWest, zone(-100, 0, -200, 0), fromVehicle, traffic(all))},
	{"through a roadside zone that turns back", "awc", [2]float64{500, 605}, passing(driving(10, -700, 0, 0, 0, -200, -150, -200, -300), fromWest, zone(-200, -150))},
	{"beside traces from both sides", "", [2]float64{}, passing(driving(25, 600, 40, -100, 40), fromWest, fromEast, traffic(all))},
	{"on the longer of two traces that run side by side", "a", [2]float64{690, 710}, passing(func(s *script) { s.state(-400, 7, 14, 90) }, fromWest, trace(0, 150, -300, 150, -300, 7, -500, 7))},
	{"where two traces share the road, by the shorter", "a", [2]float64{399, 401}, passing(func(s *script) { s.state(-400, 1, 14, 90) }, trace(0, 150, -300, 150, -300, 1, -500, 1), fromWest)},
	{"toward a short trace", "ac", [2]float64{400, 500}, passing(eastbound, trace(-40, 0))},
	{"fast, on a trace as short as the relevance distance", "ac", [2]float64{60, 105}, passing(driving(35, -910, 0, 200, 0), trace(-100, 0), func(m *its.DENM) {
		m.Denm.Management.AwarenessDistance.Set(its.StandardLength3b(geo.LessThan100m))
	})},
	{"toward a zone with no trace", "awc", [2]float64{400, 500}, passing(eastbound, eastZone)},
	{"against a zone with no trace", "", [2]float64{}, passing(westbound, eastZone)},

	{"with a heading alone", "ac", [2]float64{400, 500}, passing(eastbound, heading(90))},
	{"against a heading", "", [2]float64{}, passing(westbound, heading(90))},
	{"across a heading", "", [2]float64{}, passing(driving(20, 0, -600, 0, 100), heading(90))},
	{"against a heading, for all directions", "ac", [2]float64{400, 500}, passing(westbound, heading(90), traffic(all))},
	{"with a position alone", "ac", [2]float64{400, 500}, passing(westbound)},
	{"far to the side of a position", "", [2]float64{}, passing(driving(25, -900, 480, 900, 480))},
	{"standing near a position", "ac", [2]float64{400, 500}, passing(func(s *script) {
		s.drive(14, -700, 0, 0, 0)
		s.stand(300, 0, 0)
		s.drive(14, 0, 0, 100, 0)
	})},
	{"as the opposite traffic", "ac", [2]float64{400, 500}, passing(westbound, fromWest, traffic(oncoming))},
	{"as not the opposite traffic", "", [2]float64{}, passing(eastbound, fromWest, traffic(oncoming))},
	{"as the traffic downstream", "ac", [2]float64{0, 100}, passing(eastbound, heading(90), traffic(downstream))},
	{"with an unavailable heading", "ac", [2]float64{400, 500}, passing(westbound, heading(math.NaN()))},
	{"downstream of no heading", "ac", [2]float64{400, 500}, passing(eastbound, traffic(downstream))},
	{"through a zone for the traffic downstream", "awc", [2]float64{400, 500}, passing(eastbound, eastZone, traffic(downstream))},
	{"toward a person who crosses the road", "ac", [2]float64{400, 500}, passing(eastbound, cause(12), heading(0))},
	{"against the traffic that a person concerns", "", [2]float64{}, passing(westbound, cause(12), heading(90), traffic(upstream))},
	{"through fog", "wc", [2]float64{}, passing(driving(25, -900, 400, 900, 400), cause(18))},
	{"beside fog on another road", "", [2]float64{}, passing(driving(25, -900, 400, 900, 400), cause(18), fromWest)},
	{"with no position", "", [2]float64{}, passing(eastbound, func(m *its.DENM) { m.Denm.Management.EventPosition.Latitude = its.LatitudeUnavailable })},

	{"toward a wrong-way driver", "ac", [2]float64{400, 500}, passing(eastbound, cause(wrongWay), heading(270))},
	{"toward a wrong-way driver, on its trace", "ac", [2]float64{500, 605}, passing(eastbound, cause(wrongWay), heading(270), fromWest)},
	{"beside a wrong-way driver that sends where it has been", "", [2]float64{}, passing(westbound, cause(wrongWay), heading(270), fromEast, traffic(all))},
	{"on the trace of a wrong-way driver with no heading", "ac", [2]float64{500, 605}, passing(eastbound, cause(wrongWay), fromWest)},
	{"meeting a wrong-way driver", "ac", [2]float64{380, 500}, func(s *script) {
		for x := 600.0; x > -200; x -= 25 {
			s.warn(1, x, 0, cause(wrongWay), heading(270))
			s.fix(vector{-x, 3})
		}
	}},
}

func newScript(seed uint64) *script {
	return &script{random: rand.New(rand.NewPCG(seed, 1)), noise: 2.5, origin: origin}
}

func (s step) apply(table *Table) []Alert {
	switch {
	case s.Put != nil:
		return table.Put(s.Put)
	case s.Remove != nil:
		return table.Remove(*s.Remove)
	}
	return table.Move(*s.Fix)
}

// run returns a letter for each change, and the changes.
func (s *script) run() (letters string, changes []Alert) {
	var table Table
	for _, step := range s.steps {
		changes = append(changes, step.apply(&table)...)
	}
	for _, change := range changes {
		letters += string("caw"[change.State])
	}
	return letters, changes
}
