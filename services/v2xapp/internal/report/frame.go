package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/asn1/jer"
	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// ownClock is the number below which a time counts from the sensor's start, not from 1970.
const ownClock = 1e8

// sensorObject is an object as it is written. Sensors add members of their own, which are ignored.
type sensorObject struct {
	ID, Class                            json.RawMessage
	X, Y, VX, VY, Length, Width, Heading json.RawMessage
}

func (w *sensorObject) set(name, value []byte) {
	switch string(name) {
	case "id":
		w.ID = value
	case "class":
		w.Class = value
	case "x":
		w.X = value
	case "y":
		w.Y = value
	case "vx":
		w.VX = value
	case "vy":
		w.VY = value
	case "length":
		w.Length = value
	case "width":
		w.Width = value
	case "heading":
		w.Heading = value
	}
}

// ReadFrame reads the body of POST /v1/objects. Its error names the field.
func ReadFrame(values map[string]json.RawMessage, now time.Time) (*pb.ObjectFrame, error) {
	for _, name := range []string{"latitude", "longitude", "objects"} {
		if values[name] == nil {
			return nil, fmt.Errorf("%s: missing; a frame has the latitude and longitude of its origin, and a list of objects", name)
		}
	}
	origin, err := geo.ParsePosition(web.Text(values["latitude"]), web.Text(values["longitude"]))
	if err != nil {
		return nil, err
	}
	out := &pb.ObjectFrame{Latitude: origin.Latitude, Longitude: origin.Longitude, MeasuredAt: now.UnixMicro()}
	if text, given := values["time"]; given {
		if err := readFrameTime(out, web.Text(text)); err != nil {
			return nil, fmt.Errorf("time: %w", err)
		}
	}
	// With encoding/json here, a frame cost the whole edge a sixth more processor time.
	written, err := jer.Records(values["objects"], (*sensorObject).set)
	if err != nil {
		return nil, errors.New(`objects: must be a list such as [{"id":1,"x":2.5,"y":-4}]`)
	}
	checked := cp.Frame{Origin: origin, Objects: make([]cp.Object, len(written))}
	classes := map[string]its.TrafficParticipantType{} // a frame has few
	for i := range written {
		o, err := written[i].read()
		if err != nil {
			return nil, fmt.Errorf("objects[%d].%w", i, err)
		}
		class, known := classes[string(written[i].Class)]
		if !known {
			class = classOf(web.Text(written[i].Class))
			classes[string(written[i].Class)] = class
		}
		checked.Objects[i] = o
		out.Objects = append(out.Objects, &pb.SensorObject{
			Id: o.ID, Class: uint32(class), X: float32(o.X), Y: float32(o.Y), Vx: float32(o.VX), Vy: float32(o.VY),
			Length: float32(o.Length), Width: float32(o.Width), Heading: float32(o.Heading),
		})
	}
	return out, checked.Validate()
}

func readFrameTime(out *pb.ObjectFrame, text string) error {
	if n, err := textfile.ParseDecimal(text); err == nil && n >= 0 && n < ownClock {
		out.SensorTime = new(int64(math.Round(n * 1e6)))
		return nil
	}
	at, err := textfile.ParseTime(text)
	out.MeasuredAt, out.SensorTime = at.UnixMicro(), new(at.UnixMicro())
	return err
}

func (w *sensorObject) read() (o cp.Object, fault error) {
	number := func(name string, value json.RawMessage) float64 {
		if isAbsent(value) {
			return math.NaN()
		}
		n, err := strconv.ParseFloat(string(value), 64)
		if err != nil {
			if n, err = textfile.ParseDecimal(web.Text(value)); err != nil && fault == nil {
				fault = fmt.Errorf("%s: %w", name, err)
			}
		}
		return n
	}
	if !isAbsent(w.ID) {
		if o.ID = web.Text(w.ID); strings.ContainsRune("{[tf", rune(w.ID[0])) {
			return o, errors.New("id: must be a number or text")
		}
	}
	o.X, o.Y, o.VX, o.VY = number("x", w.X), number("y", w.Y), number("vx", w.VX), number("vy", w.VY)
	o.Length, o.Width, o.Heading = number("length", w.Length), number("width", w.Width), number("heading", w.Heading)
	return o, fault
}

func isAbsent(value json.RawMessage) bool { return value == nil || string(value) == "null" }

var etsiClasses = [frame.Classes]its.TrafficParticipantType{
	frame.Car: its.TrafficParticipantTypePassengerCar, frame.Truck: its.TrafficParticipantTypeHeavyTruck,
	frame.Bus: its.TrafficParticipantTypeBus, frame.Tram: its.TrafficParticipantTypeTram,
	frame.Motorcycle: its.TrafficParticipantTypeMotorcycle, frame.Cyclist: its.TrafficParticipantTypeCyclist,
	frame.Pedestrian: its.TrafficParticipantTypePedestrian, frame.Animal: its.TrafficParticipantTypeAnimal,
}

// classOf takes ETSI's names, and those that the sensor command does. Any other is
// the class unknown: the object is there all the same.
func classOf(name string) its.TrafficParticipantType {
	if class, ok := cp.ParseClass(name); ok {
		return class
	}
	return etsiClasses[frame.ParseClass(name)]
}
