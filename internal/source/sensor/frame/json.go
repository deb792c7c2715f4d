package frame

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// Example is a frame in our own format.
const Example = `{"time":"2026-03-25T14:30:00.1Z","objects":[{"id":7,"class":"car","x":12.5,"y":-3.1}]}`

// ErrNoFrame marks JSON that is in none of the formats.
var ErrNoFrame = errors.New("this is no frame of objects: want such as " + Example)

// scalar is a JSON string or number, as text. Null leaves it empty.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case 'n':
	case '"':
		return json.Unmarshal(data, (*string)(s))
	default:
		*s = scalar(data)
	}
	return nil
}

// message has the fields of a frame in all three formats.
type message struct {
	Time, Timestamp, T, TS, Stamp scalar
	TimestampMS                   scalar `json:"timestamp_ms"`
	TimeMS                        scalar `json:"time_ms"`
	TimestampUS                   scalar `json:"timestamp_us"`
	TimestampNS                   scalar `json:"timestamp_ns"`
	// Header is ROS's, with a stamp.
	Header json.RawMessage
	// Objects is a list, or Blickfeld's map by UUID, or Blickfeld's whole frame inside a stream's response.
	Objects json.RawMessage
	// Ouster Gemini batches frames in ObjectList, and sends a Heartbeat on an idle connection.
	ObjectList json.RawMessage `json:"object_list"`
	Heartbeat  json.RawMessage
}

type vector struct{ X, Y scalar }

// object has the fields of an object in all three formats.
type object struct {
	ID, Class, X, Y, VX, VY, Length, Width, Latitude, Longitude scalar

	// Other names for ours.
	Lat, Lon, Lng, Type, Label, Category scalar
	TrackID                              scalar `json:"track_id"`
	ObjectID                             scalar `json:"object_id"`
	AgentType                            scalar `json:"agent_type"`

	// Ouster Gemini's.
	Classification    scalar
	SubClassification scalar `json:"sub_classification"`
	Position          *vector
	Dimensions        *struct{ Length, Width scalar }
	// Ouster Gemini's and Blickfeld's.
	Velocity *vector
	// Blickfeld's.
	Pose       *struct{ Position vector }
	Shape      *struct{ Box struct{ Dimensions vector } }
	Properties json.RawMessage
}

// Parse reads one JSON message: a frame of ours, of Ouster Gemini or of
// Blickfeld, or a list of frames. It returns what it could read together with
// the first fault, so that one bad object does not hide the others.
func Parse(data []byte) ([]Frame, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	frames, err := parse(bytes.TrimSpace(data), 0)
	if _, loose := errors.AsType[*json.SyntaxError](err); loose {
		return parse(bytes.TrimSpace(textfile.StrictJSON(data)), 0)
	}
	return frames, err
}

func parse(data []byte, depth int) (frames []Frame, fault error) {
	if depth > 3 || len(data) == 0 || data[0] != '[' && data[0] != '{' {
		return nil, ErrNoFrame
	}
	if data[0] == '[' {
		var list []json.RawMessage
		if err := json.Unmarshal(data, &list); err != nil {
			return nil, err
		}
		for _, item := range list {
			more, err := parse(item, depth+1)
			frames, fault = append(frames, more...), cmp.Or(fault, err)
		}
		return frames, fault
	}
	var m message
	if err := json.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	var f Frame
	switch {
	case m.ObjectList != nil:
		return parse(m.ObjectList, depth+1)
	case m.Objects == nil && m.Heartbeat != nil:
		return nil, nil
	case m.Objects == nil:
		// Protobuf's JSON leaves an empty map out, and with it all but the timestamp.
		var fields map[string]json.RawMessage
		if _ = json.Unmarshal(data, &fields); len(fields) != 1 || m.Timestamp+m.Time == "" {
			return nil, ErrNoFrame
		}
	case m.Objects[0] == '{':
		var byID map[string]json.RawMessage
		_ = json.Unmarshal(m.Objects, &byID) // it has been parsed once
		if byID["timestamp"] != nil || byID["objects"] != nil {
			return parse(m.Objects, depth+1)
		}
		for _, id := range slices.Sorted(maps.Keys(byID)) {
			o := object{ID: scalar(id)}
			if err := json.Unmarshal(byID[id], &o); err != nil {
				return nil, shapeError(err)
			}
			fault = cmp.Or(fault, f.add(&o, len(f.Objects)))
		}
	default:
		var list []object
		if err := json.Unmarshal(m.Objects, &list); err != nil {
			return nil, shapeError(err)
		}
		f.Objects = make([]Object, 0, len(list))
		for i := range list {
			fault = cmp.Or(fault, f.add(&list[i], i))
		}
	}
	if fault != nil && len(f.Objects) == 0 {
		return nil, fault // an empty frame would pass for an empty road
	}
	var err error
	if f.Time, err = m.time(); err != nil {
		return nil, fmt.Errorf("time: %w", err)
	}
	return []Frame{f}, fault
}

// time is zero if the message has none.
func (m *message) time() (time.Time, error) {
	var header struct{ Stamp scalar }
	if m.Header != nil {
		_ = json.Unmarshal(m.Header, &header) // another maker's header has no stamp
	}
	for _, c := range []struct {
		text scalar
		unit time.Duration
	}{
		{cmp.Or(m.Time, m.Timestamp), 0}, {cmp.Or(m.TimestampMS, m.TimeMS), time.Millisecond}, {m.TimestampUS, time.Microsecond},
		{m.TimestampNS, time.Nanosecond}, {cmp.Or(m.Stamp, header.Stamp, m.TS, m.T), 0},
	} {
		if c.text == "" {
			continue
		}
		// ROS 2, ROS 1 and Protocol Buffers give a time in two parts.
		var parts struct{ Sec, Secs, Seconds, Nanosec, Nsecs, Nanos scalar }
		if c.text[0] == '{' && json.Unmarshal([]byte(c.text), &parts) == nil {
			c.text = scalar(textfile.WithNanoseconds(string(parts.Sec+parts.Secs+parts.Seconds), string(parts.Nanosec+parts.Nsecs+parts.Nanos)))
		}
		return parseTime(string(c.text), c.unit)
	}
	return time.Time{}, nil
}

func shapeError(err error) error {
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("objects: %s cannot be a JSON %s: want such as %s", cmp.Or(wrong.Field, "an object"), wrong.Value, Example)
	}
	return err
}

// tlsVehicle finds Blickfeld's vehicle class, which follows Germany's TLS 2012.
var tlsVehicle = regexp.MustCompile(`"TLS_VEHICLE_([A-Z_]+)"`)

// normalize moves the makers' fields into ours.
func (o *object) normalize() {
	o.ID, o.Latitude, o.Longitude = cmp.Or(o.ID, o.TrackID, o.ObjectID), cmp.Or(o.Latitude, o.Lat), cmp.Or(o.Longitude, o.Lon, o.Lng)
	if o.Position != nil {
		o.X, o.Y = o.Position.X, o.Position.Y
	}
	if o.Dimensions != nil {
		o.Length, o.Width = o.Dimensions.Length, o.Dimensions.Width
	}
	if o.Class = cmp.Or(o.Class, o.Classification, o.AgentType, o.Type, o.Category, o.Label); ParseClass(string(o.SubClassification)) > Unknown {
		o.Class = o.SubClassification
	}
	// Protobuf's JSON leaves a zero out.
	if o.Velocity != nil {
		o.VX, o.VY = cmp.Or(o.Velocity.X, "0"), cmp.Or(o.Velocity.Y, "0")
	}
	if o.Pose == nil {
		return
	}
	o.X, o.Y, o.Class = cmp.Or(o.Pose.Position.X, "0"), cmp.Or(o.Pose.Position.Y, "0"), "unknown"
	if o.Shape != nil {
		o.Length, o.Width = o.Shape.Box.Dimensions.X, o.Shape.Box.Dimensions.Y
	}
	if m := tlsVehicle.FindSubmatch(o.Properties); m != nil {
		o.Class = scalar(m[1])
	} else if bytes.Contains(o.Properties, []byte(`"OBJECT_SIZE_MEDIUM"`)) {
		o.Class = "pedestrian"
	}
}

func (f *Frame) add(in *object, index int) error {
	in.normalize()
	var c cells
	c[id], c[class], c[x], c[y], c[vx], c[vy] = string(in.ID), string(in.Class), string(in.X), string(in.Y), string(in.VX), string(in.VY)
	c[length], c[width], c[latitude], c[longitude] = string(in.Length), string(in.Width), string(in.Latitude), string(in.Longitude)
	o, err := c.object(nil)
	if err != nil {
		return fmt.Errorf("object %s: %w", cmp.Or(o.ID, fmt.Sprint("number ", index+1)), err)
	}
	f.Objects = append(f.Objects, o)
	return nil
}
