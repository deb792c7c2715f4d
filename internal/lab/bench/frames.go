package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// framePlan tells a process of sensors whom to play. Each sensor has so many Vehicles.
type framePlan struct {
	Sensors, Vehicles int
	MQTT              string
	// HTTP takes the frames. Without it they are Payload, published as one message.
	HTTP    string
	Payload []byte
}

// frameTurn asks each sensor for so many frames.
type frameTurn struct{ Frames int }

// crossing is a sensor and the vehicles near it.
type crossing struct {
	source *link
	topic  string
	// known are the latest messages that its vehicles got, each checked once.
	known []frameMessage
	// waiting counts, for each frame of the turn, the vehicles that lack it.
	waiting []int
}

type frameMessage struct {
	packet []byte
	serial int
	last   bool // of its frame
}

// viewer is a vehicle. It has all frames up to a serial number, or a newer one in their place.
type viewer struct {
	has     int
	partial []byte
}

type frameLoad struct {
	framePlan
	sockets   *sockets
	crossings []*crossing
	viewers   []viewer
	serial    int // of the last frame of the turn before
}

// serveFrames reads a framePlan and then frameTurns, and answers each with an outcome.
func serveFrames(in io.Reader, out io.Writer) error {
	orders, answers := json.NewDecoder(in), json.NewEncoder(out)
	l := new(frameLoad)
	if err := orders.Decode(&l.framePlan); err != nil {
		return err
	}
	err := l.connect()
	for result := (outcome{}); err == nil; {
		var next frameTurn
		if answers.Encode(result) != nil || orders.Decode(&next) != nil {
			return nil // the benchmark has ended
		}
		result, err = l.take(next.Frames)
	}
	return answers.Encode(outcome{Error: err.Error()})
}

func (l *frameLoad) connect() (err error) {
	if l.sockets, err = newSockets(); err != nil {
		return err
	}
	l.viewers = make([]viewer, l.Sensors*l.Vehicles)
	for i := range l.Sensors {
		c := &crossing{topic: objectTopicAt(sensorAt(i))}
		if l.HTTP != "" {
			c.source, err = dialer{}.dial(l.HTTP)
		} else {
			c.source, err = dialer{}.dialMQTT(l.MQTT, fmt.Sprint("sensor-", i), "")
		}
		for v := 0; v < l.Vehicles && err == nil; v++ {
			var vehicle *link
			if vehicle, err = (dialer{}).dialMQTT(l.MQTT, fmt.Sprint("viewer-", i, "-", v), c.topic); err == nil {
				err = l.sockets.adopt(vehicle)
			}
		}
		if err != nil {
			return err
		}
		l.crossings = append(l.crossings, c)
	}
	return nil
}

// message returns a frame as bytes for the socket. Every object has moved enough to
// be sent, which is the worst case, and lies the serial number of centimetres north.
func (l *frameLoad) message(sensor, serial int) []byte {
	if l.HTTP == "" {
		binary.BigEndian.PutUint64(l.Payload[len(l.Payload)-8:], uint64(serial))
		return appendPublish(nil, l.crossings[sensor].topic, l.Payload)
	}
	at := sensorAt(sensor)
	body := fmt.Appendf(nil, `{"latitude":%v,"longitude":%v,"objects":[`, at.Latitude, at.Longitude)
	for i := range objectsInFrame {
		body = fmt.Appendf(body, `{"id":%d,"class":"car","x":%d.25,"y":%d.%02d,"vx":12.5,"vy":0.4,"length":4.6,"width":1.9},`, i, i+5*(serial%31), serial/100, serial%100)
	}
	body = append(body[:len(body)-1], "]}"...)
	return fmt.Appendf(nil, "POST /v1/objects HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

// take has the sensors send in turn, evenly spaced. A frame is timed from when it was due.
func (l *frameLoad) take(frames int) (outcome, error) {
	start := time.Now().Add(5 * time.Millisecond)
	due := func(sensor, frame int) time.Time {
		return start.Add(time.Duration(frame)*framePeriod + time.Duration(sensor)*framePeriod/time.Duration(l.Sensors))
	}
	sensors, failed := errgroup.WithContext(context.Background())
	for _, c := range l.crossings {
		c.waiting = slices.Repeat([]int{l.Vehicles}, frames)
		if _ = c.source.SetDeadline(time.Now().Add(patience)); l.HTTP != "" {
			sensors.Go(func() error { return c.source.accepted(frames) })
		}
	}
	sensors.Go(func() error {
		for n := range frames * l.Sensors {
			frame, sensor := n/l.Sensors, n%l.Sensors
			message := l.message(sensor, l.serial+1+frame)
			sleepUntil(due(sensor, frame))
			if _, err := l.crossings[sensor].source.Write(message); err != nil {
				return err
			}
		}
		return nil
	})

	result, buffer := outcome{Times: make([][]time.Duration, 1)}, make([]byte, 1<<16)
	var fault error
	arrived := func(socket int, at time.Time) {
		sensor, v := socket/l.Vehicles, &l.viewers[socket]
		c := l.crossings[sensor]
		newest, whole, err := l.read(socket, buffer)
		for fault, result.Checked = errors.Join(fault, err), result.Checked+whole; v.has < newest; v.has++ {
			frame := v.has - l.serial
			if c.waiting[frame]--; c.waiting[frame] == 0 {
				result.Times[0] = append(result.Times[0], at.Sub(due(sensor, frame)))
			}
		}
	}
	for len(result.Times[0]) < frames*l.Sensors && fault == nil && failed.Err() == nil {
		if time.Since(start) > patience {
			return result, fmt.Errorf("%d of %d frames reached all their vehicles within %v", len(result.Times[0]), frames*l.Sensors, patience)
		}
		fault = errors.Join(l.sockets.wait(100*time.Millisecond, arrived), fault)
	}
	if err := errors.Join(fault, sensors.Wait()); err != nil {
		return result, err
	}
	l.serial += frames
	for _, m := range l.crossings[0].known {
		if m.serial == l.serial {
			result.Payload = append(result.Payload, m.packet...)
		}
	}
	return result, nil
}

// read takes what a vehicle holds, and returns the newest frame that this completes, and how many.
func (l *frameLoad) read(socket int, buffer []byte) (newest, whole int, err error) {
	v, c := &l.viewers[socket], l.crossings[socket/l.Vehicles]
	for full := true; full; {
		data := l.sockets.read(socket, buffer)
		if full = len(data) == len(buffer); len(v.partial) > 0 {
			data = append(v.partial, data...)
		}
		for len(data) > 1 {
			length, n := binary.Uvarint(data[1:])
			if n <= 0 || uint64(len(data)) < uint64(1+n)+length {
				break
			}
			m, err := l.identify(c, data[:1+n+int(length)])
			if err == nil && (m.serial <= max(v.has, newest) || m.serial > l.serial+len(c.waiting)) {
				err = fmt.Errorf("frame %d after frame %d", m.serial, max(v.has, newest))
			}
			if err != nil {
				return 0, 0, fmt.Errorf("vehicle %d got %w", socket, err)
			}
			if data = data[len(m.packet):]; m.last {
				newest, whole = m.serial, whole+1
			}
		}
		v.partial = append(v.partial[:0], data...)
	}
	return newest, whole, nil
}

// identify checks a PUBLISH, unless another vehicle has had the same bytes.
func (l *frameLoad) identify(c *crossing, packet []byte) (frameMessage, error) {
	for _, m := range slices.Backward(c.known) {
		if bytes.Equal(m.packet, packet) {
			return m, nil
		}
	}
	m := frameMessage{packet: bytes.Clone(packet), last: true}
	topic, payload, err := splitPublish(m.packet)
	switch {
	case err != nil:
	case string(topic) != c.topic:
		err = fmt.Errorf("%s in place of %s", topic, c.topic)
	case l.HTTP == "":
		m.serial = int(min(binary.BigEndian.Uint64(payload[len(payload)-8:]), math.MaxInt32))
	default:
		m.serial, m.last, err = readFrame(payload)
	}
	c.known = append(c.known[max(len(c.known)-7, 0):], m)
	return m, err
}

// readFrame returns a CPM's serial number, and whether it is the last of its frame.
func readFrame(packet []byte) (serial int, last bool, err error) {
	in, err := station.Parse(packet)
	var m cpm.Message
	if err == nil {
		err = m.Decode(in.Payload)
	}
	if err != nil {
		return 0, false, fmt.Errorf("no CPM: %w", err)
	}
	containers, part := m.Payload.CpmContainers, m.Payload.ManagementContainer.SegmentationInfo.Value
	held := containers[len(containers)-1].ContainerData.PerceivedObjectContainer
	if held.NumberOfPerceivedObjects != objectsInFrame || len(held.PerceivedObjects) == 0 {
		return 0, false, fmt.Errorf("a CPM with %d of %d objects", len(held.PerceivedObjects), held.NumberOfPerceivedObjects)
	}
	return int(held.PerceivedObjects[0].Position.YCoordinate.Value), int(part.ThisMsgNo) == int(part.TotalMsgNo), nil
}

// accepted reads the answers to so many frames, which must be 202.
func (l *link) accepted(frames int) error {
	for range frames {
		response, err := http.ReadResponse(l.in, nil)
		if err != nil {
			return err
		}
		body, err := io.ReadAll(response.Body)
		if err = errors.Join(err, response.Body.Close()); err != nil || response.StatusCode != http.StatusAccepted {
			return errors.Join(err, fmt.Errorf("a frame was answered with %s: %.300s", response.Status, body))
		}
	}
	return nil
}
