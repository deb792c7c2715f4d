package cp

import (
	"iter"
	"math"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// sameSpot is how near, in metres, the centres of two vehicles cannot be.
	sameSpot = 1.5
	// selfDistance allows for a GNSS receiver's error, and stays short of the next lane.
	selfDistance = 3.0
	// selfSpeed is by how much the two velocities may differ, in m/s.
	selfSpeed = 3.0
)

// Self picks out the objects that are a vehicle itself, as each station perceives it.
// The vehicle is given as an object: its class, and its latest fix.
type Self struct {
	own     Perceived
	nearest map[uint32]float64 // by station
}

// NewSelf looks for the vehicle among all the objects that it knows of. One CPM is
// not enough: it may hold the car alongside and leave this one out.
func NewSelf(own Perceived, all iter.Seq[Perceived]) Self {
	s := Self{own, map[uint32]float64{}}
	for o := range all {
		if d, ok := s.distance(o); ok {
			if best, found := s.nearest[o.Station]; !found || d < best {
				s.nearest[o.Station] = d
			}
		}
	}
	return s
}

// Is reports whether an object is the vehicle: the nearest of its station's that
// could be, or one at the same spot, as a second sensor of that station gives.
func (s Self) Is(o Perceived) bool {
	d, ok := s.distance(o)
	return ok && d <= max(s.nearest[o.Station], sameSpot)
}

// distance is from the vehicle to an object that could be the vehicle. A person
// beside a car never is: hiding one would be the worst mistake.
func (s Self) distance(o Perceived) (float64, bool) {
	const farApart = 0.002 // degrees of latitude: saves the geodesy for most objects
	if Vulnerable(o.Class) != Vulnerable(s.own.Class) || math.Abs(o.Position.Latitude-s.own.Position.Latitude) > farApart {
		return 0, false
	}
	// The vehicle's clock need not be the sender's, as in a replayed drive.
	lead := o.Measured.Sub(s.own.Measured)
	if lead.Abs() > MaxAge+time.Second {
		lead = 0
	}
	d := geo.Distance(s.own.After(lead), o.Position)
	turn := (o.Heading - s.own.Heading) * math.Pi / 180
	if math.IsNaN(turn) {
		turn = 0
	}
	apart := math.Hypot(o.Speed*math.Cos(turn)-s.own.Speed, o.Speed*math.Sin(turn))
	return d, d <= selfDistance && !(apart > selfSpeed)
}
