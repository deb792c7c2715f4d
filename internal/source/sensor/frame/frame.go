// Package frame holds a roadside sensor's list of tracked objects, and reads
// it from JSON and CSV. Package input brings frames from files and sockets.
package frame

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Frame is what a sensor sees at one instant.
type Frame struct {
	// Time is zero where the sensor gave none. A time that counts from the
	// start of a recording counts from 1970 here.
	Time    time.Time
	Objects []Object
}

// Object is one tracked thing.
type Object struct {
	ID    string
	Class Class
	// X and Y are metres along the sensor's axes, or longitude and latitude if
	// Geographic. After [Placement.Place] they are metres east and north of the origin.
	X, Y       float64
	Geographic bool
	// VX and VY are m/s along the same axes, if HasVelocity.
	HasVelocity bool
	VX, VY      float64
	// Length and Width are metres, or 0 where unknown.
	Length, Width float64
}

// maxMetres is beyond any sensor's range, and keeps out projected coordinates such as UTM's.
const maxMetres = 100_000

func (o Object) validate() error {
	switch {
	case o.ID == "":
		return errors.New("the id is missing")
	case len(o.ID) > 128:
		return errors.New("the id is longer than 128 bytes")
	case o.Length < 0 || o.Width < 0:
		return errors.New("the size is negative")
	case o.Geographic && o.X == 0 && o.Y == 0:
		return errors.New("its latitude and longitude are 0,0")
	case o.Geographic:
		return geo.Position{Latitude: o.Y, Longitude: o.X}.Validate()
	case math.Abs(o.X) > maxMetres || math.Abs(o.Y) > maxMetres:
		return fmt.Errorf("x, y is %g, %g: want metres from the origin, at most %d", o.X, o.Y, maxMetres)
	}
	return nil
}

func (o Object) distance(to Object) float64 {
	if o.Geographic && to.Geographic {
		return geo.Distance(geo.Position{Latitude: o.Y, Longitude: o.X}, geo.Position{Latitude: to.Y, Longitude: to.X})
	}
	return math.Hypot(to.X-o.X, to.Y-o.Y)
}

// Class is what a sensor takes an object for.
type Class uint8

// The classes. Unclassified means that the sensor gives no class, and Unknown
// that it gives one but could not tell.
const (
	Unclassified Class = iota
	Unknown
	Car
	Truck
	Bus
	Tram
	Motorcycle
	Cyclist
	Pedestrian
	Animal
	Obstacle
	// Classes is their number.
	Classes
)

// classNames holds each class's own name, and then those of sensors and data sets.
var classNames = [Classes][]string{
	Unclassified: {""},
	Unknown:      {"unknown"},
	Car:          {"car", "vehicle", "van", "passenger", "passengercar", "smallvehicle", "suv", "pickup", "taxi", "emergency", "delivery", "lighttruck", "carwithtrailer", "pkw"},
	Truck:        {"truck", "lorry", "largevehicle", "heavytruck", "trailer", "truckbus", "truckwithtrailer", "semitrailertruck", "hgv", "lkw"},
	Bus:          {"bus", "coach"},
	Tram:         {"tram", "train", "rail"},
	Motorcycle:   {"motorcycle", "motorbike", "motorcyclist", "moped"},
	Cyclist:      {"cyclist", "bicycle", "bike", "bicyclist", "twowheeler", "scooter", "escooter", "tricycle"},
	Pedestrian:   {"pedestrian", "person", "human", "ped", "walker", "child", "wheelchair", "pedestrianbicycle"},
	Animal:       {"animal", "deer", "dog", "horse", "cow", "sheep", "boar"},
	Obstacle:     {"obstacle", "debris", "object", "cone", "trafficcone", "barrier", "hazard"},
}

var classByName = func() map[string]Class {
	byName := map[string]Class{}
	for class, names := range classNames {
		for _, name := range names {
			byName[name] = Class(class)
		}
	}
	return byName
}()

// ParseClass reads a class's name in any case and punctuation. A name that it does not know is Unknown.
func ParseClass(name string) Class {
	if class, ok := classByName[name]; ok {
		return class
	}
	if textfile.IsBlank(strings.TrimSpace(name)) {
		return Unclassified
	}
	if class := classByName[textfile.Key(name)]; class != Unclassified {
		return class
	}
	return Unknown
}

func (c Class) String() string { return classNames[c][0] }

// Placement says where a sensor's axes lie on the earth.
type Placement struct {
	Origin geo.Position
	// Rotation is the bearing of the sensor's y axis, in degrees clockwise from north.
	Rotation float64
}

// Place turns a frame's objects, in place, into metres east and north of the origin.
func (p Placement) Place(f Frame) {
	sin, cos := math.Sincos(p.Rotation * math.Pi / 180)
	for i := range f.Objects {
		o := &f.Objects[i]
		if o.Geographic {
			o.X, o.Y = geo.Offset(p.Origin, geo.Position{Latitude: o.Y, Longitude: o.X})
			o.Geographic = false
			continue
		}
		o.X, o.Y = o.X*cos+o.Y*sin, o.Y*cos-o.X*sin
		o.VX, o.VY = o.VX*cos+o.VY*sin, o.VY*cos-o.VX*sin
	}
}
