package cp

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// The limits of a frame. Those in metres are what a CPM can state.
const (
	MaxObjects  = 1000
	MaxIDLength = 128
	MaxOffset   = 1310.7
	MaxVelocity = 163.8
	// MaxSize is beyond any tram. A CPM says "out of range" from 25.5 m.
	MaxSize = 200
)

// Frame is what one sensor sees at one time.
type Frame struct {
	// Sensor and Origin together name the source: one sensor's token may serve
	// several LIDARs.
	Sensor   string
	Origin   geo.Position
	Measured time.Time
	// SensorTime, where the sensor gave one, puts its frames in order.
	SensorTime its.Optional[time.Duration]
	Objects    []Object
}

// Object is a road user or an obstacle, in metres, seconds and degrees.
type Object struct {
	// ID is the sensor's own. It is never sent.
	ID    string
	Class its.TrafficParticipantType
	// X and Y are east and north of the origin.
	X, Y float64
	// Each of the rest is NaN where it is not known.
	VX, VY, Length, Width float64
	// Heading is where its front points, clockwise from north.
	Heading float64
}

// Validate names the first field that is out of range, as a frame in JSON names it.
func (f *Frame) Validate() error {
	if err := f.Origin.Validate(); err != nil {
		return err
	}
	if len(f.Objects) > MaxObjects {
		return fmt.Errorf("objects: %d are more than the limit of %d in a frame", len(f.Objects), MaxObjects)
	}
	first := make(map[string]int, len(f.Objects))
	for i, o := range f.Objects {
		if err := o.Validate(); err != nil {
			return fmt.Errorf("objects[%d].%w", i, err)
		}
		if other, twice := first[o.ID]; twice {
			return fmt.Errorf("objects[%d].id: objects[%d] has the same", i, other)
		}
		first[o.ID] = i
	}
	return nil
}

// CheckAge refuses a frame that is not of the present: its objects have moved on.
func (f *Frame) CheckAge(now time.Time) error {
	const advice = "check the sensor's clock, or leave the time out"
	switch age := now.Sub(f.Measured).Round(time.Millisecond); {
	case age > MaxAge:
		return fmt.Errorf("time: %v ago, and the limit is %v; %s", age, MaxAge, advice)
	case age < -MaxAge:
		return fmt.Errorf("time: %v ahead, and the limit is %v; %s", -age, MaxAge, advice)
	}
	return nil
}

// Validate names the first field that is out of range.
func (o Object) Validate() error {
	switch {
	case o.ID == "":
		return errors.New("id: missing; give a number or text that stays with the object")
	case len(o.ID) > MaxIDLength:
		return fmt.Errorf("id: longer than %d bytes", MaxIDLength)
	case math.IsNaN(o.X):
		return errors.New("x: missing; give metres east of the origin")
	case math.IsNaN(o.Y):
		return errors.New("y: missing; give metres north of the origin")
	case math.IsNaN(o.VX) && !math.IsNaN(o.VY):
		return errors.New("vx: missing; give it with vy, or neither")
	case math.IsNaN(o.VY) && !math.IsNaN(o.VX):
		return errors.New("vy: missing; give it with vx, or neither")
	}
	for _, field := range [...]struct {
		name               string
		value, least, most float64
		unit               string
	}{
		{"x", o.X, -MaxOffset, MaxOffset, "m"}, {"y", o.Y, -MaxOffset, MaxOffset, "m"},
		{"vx", o.VX, -MaxVelocity, MaxVelocity, "m/s"}, {"vy", o.VY, -MaxVelocity, MaxVelocity, "m/s"},
		{"length", o.Length, 0, MaxSize, "m"}, {"width", o.Width, 0, MaxSize, "m"}, {"heading", o.Heading, 0, 360, "degrees"},
	} {
		// In single precision, which is how a frame travels between the services.
		if float32(field.value) < float32(field.least) || float32(field.value) > float32(field.most) {
			return fmt.Errorf("%s: %v is outside %v to %v %s", field.name, field.value, field.least, field.most, field.unit)
		}
	}
	return nil
}

// classNames are ETSI's, by their number.
var classNames = []string{
	"unknown", "pedestrian", "cyclist", "moped", "motorcycle", "passengerCar", "bus", "lightTruck", "heavyTruck",
	"trailer", "specialVehicle", "tram", "lightVruVehicle", "animal", "agricultural",
}

// ParseClass reads ETSI's name of a class, in any letter case.
func ParseClass(name string) (its.TrafficParticipantType, bool) {
	i := slices.IndexFunc(classNames, func(known string) bool { return strings.EqualFold(name, known) })
	return its.TrafficParticipantType(max(i, 0)), i >= 0
}

// ClassName returns ETSI's name of a class.
func ClassName(class its.TrafficParticipantType) string {
	if int(class) >= len(classNames) {
		return classNames[0]
	}
	return classNames[class]
}

// Vulnerable reports whether a class is of the standard's type A, whose members
// can turn or stop at once.
func Vulnerable(class its.TrafficParticipantType) bool {
	switch class {
	case its.TrafficParticipantTypePedestrian, its.TrafficParticipantTypeCyclist,
		its.TrafficParticipantTypeLightVruVehicle, its.TrafficParticipantTypeAnimal:
		return true
	}
	return false
}
