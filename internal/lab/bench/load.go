package bench

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/its"
)

// plan tells a load process whom to play.
type plan struct {
	// Replica, where set, takes every second vehicle in place of MQTT.
	MQTT, Replica string
	Access        access
	Groups        []group
}

// group is some vehicles, and how they are warned. A group with neither HTTP
// nor Publish only stands by, and must get nothing.
type group struct {
	// Vehicles holds the topic of each.
	Vehicles []string
	// HTTP, where set, takes a report of Hazard.
	HTTP   string
	Hazard hazard
	// Publish lists the topics to publish on.
	Publish []string
	// Payload is what the vehicles should get. Without it, they should get the
	// DENM that the answer to the report names.
	Payload []byte
	// AnyTopic is for the floor, which writes the same bytes to all.
	AnyTopic bool
}

// turn asks for so many warnings, Gap apart. With no gap, each follows the answer to the last.
type turn struct {
	Warnings int
	Gap      time.Duration
}

// outcome answers a plan or a turn.
type outcome struct {
	// Times holds, for each group, how long each warning took to reach its last vehicle.
	Times [][]time.Duration
	// Cycles is how long each warning kept the load busy, with the answers and the checks.
	Cycles  []time.Duration
	Checked int
	// Resumed counts the TLS sessions that a storm resumed.
	Resumed int
	// Payload is the last that was delivered.
	Payload []byte
	Error   string
}

// load is the vehicles and the sensors of one contender.
type load struct {
	dialer   dialer
	sockets  *sockets
	vehicles []*link
	groups   []*audience
	// member gives each socket's group, and seen whether this warning has reached it.
	member []*audience
	seen   []bool
	serial uint64
	// answers reads and checks the answers to reports, off the schedule.
	answers errgroup.Group
}

type audience struct {
	group
	dialer dialer
	first  int // its first socket
	source *link
	// idle holds the connections for reports on which no answer is awaited.
	idle chan *link
	// message is the next report or publishes; stamps are the places of their serial number.
	message []byte
	stamps  []int

	sent, last time.Time
	waiting    int
}

// serveLoad reads a plan and then turns, and answers each with an outcome.
func serveLoad(in io.Reader, out io.Writer) error {
	orders, answers := json.NewDecoder(in), json.NewEncoder(out)
	var p plan
	if err := orders.Decode(&p); err != nil {
		return err
	}
	l, err := newLoad(p)
	for result := (outcome{}); ; {
		if err != nil {
			return answers.Encode(outcome{Error: err.Error()})
		}
		var next turn
		if answers.Encode(result) != nil || orders.Decode(&next) != nil {
			return nil // the benchmark has ended
		}
		result, err = l.take(next)
	}
}

func newLoad(p plan) (*load, error) {
	set, err := newSockets()
	if err != nil {
		return nil, err
	}
	d, err := p.Access.dialer()
	if err != nil {
		return nil, err
	}
	l := &load{dialer: d, sockets: set}
	for i, g := range p.Groups {
		a := &audience{group: g, dialer: d, first: len(l.member)}
		if err := l.connect(p, a); err != nil {
			return nil, err
		}
		switch {
		case g.HTTP != "":
			a.idle = make(chan *link, 1)
		case g.Publish != nil:
			a.source, err = d.dialMQTT(p.MQTT, "publisher-"+strconv.Itoa(i), "")
			for _, topic := range g.Publish {
				id := []byte{0, 1}[:2*d.QoS]
				a.message = appendPacket(a.message, publish|d.QoS*qos1Flag, slices.Concat(appendString(nil, topic), id, g.Payload))
				a.stamps = append(a.stamps, len(a.message)-8)
			}
		default:
			continue
		}
		if err != nil {
			return nil, err
		}
		l.groups = append(l.groups, a)
	}
	l.seen = make([]bool, len(l.member))
	return l, nil
}

// setupWidth is how many vehicles connect, or sensors report, at a time before anything is timed.
const setupWidth = 8

func (l *load) connect(p plan, a *audience) error {
	l.vehicles = append(l.vehicles, make([]*link, len(a.Vehicles))...)
	err := inParallel(len(a.Vehicles), setupWidth, func(i int) (err error) {
		address := p.MQTT
		if p.Replica != "" && i%2 == 1 {
			address = p.Replica
		}
		l.vehicles[a.first+i], err = l.dialer.dialMQTT(address, "vehicle-"+strconv.Itoa(a.first+i), a.Vehicles[i])
		return err
	})
	for i := 0; i < len(a.Vehicles) && err == nil; i++ {
		l.member, err = append(l.member, a), l.sockets.adopt(l.vehicles[a.first+i])
	}
	return err
}

// take sends warnings on a schedule. One that is held up by the one before is
// timed from when it was due, so that a stall shows in all that it delays.
func (l *load) take(t turn) (outcome, error) {
	result := outcome{Times: make([][]time.Duration, len(l.groups))}
	var due time.Time
	for i := range t.Warnings {
		l.prepare()
		var late time.Duration
		if i == 0 || t.Gap == 0 {
			due = time.Now()
		} else {
			due = due.Add(t.Gap)
			late = max(time.Since(due), 0)
			sleepUntil(due)
		}
		if err := l.warn(); err != nil {
			return result, err
		}
		for g, a := range l.groups {
			payload, err := l.check(a)
			if err != nil {
				return result, err
			}
			result.Times[g] = append(result.Times[g], late+a.last.Sub(a.sent))
			result.Checked, result.Payload = result.Checked+len(a.Vehicles), payload
		}
		if t.Gap == 0 || i == t.Warnings-1 {
			if err := l.answers.Wait(); err != nil {
				return result, err
			}
		}
		result.Cycles = append(result.Cycles, time.Since(l.groups[0].sent))
	}
	var stray error
	err := l.sockets.wait(0, func(socket int, _ time.Time) { stray = fmt.Errorf("vehicle %d got more than its warnings", socket) })
	return result, errors.Join(err, stray)
}

// prepare makes the next warning differ from all before it.
func (l *load) prepare() {
	l.serial++
	clear(l.seen)
	for i, a := range l.groups {
		if a.waiting = len(a.Vehicles); a.HTTP != "" {
			a.message = a.Hazard.request(fmt.Sprintf("hazard-%d-%d", i, l.serial))
			continue
		}
		binary.BigEndian.PutUint64(a.Payload[len(a.Payload)-8:], l.serial)
		for _, at := range a.stamps {
			binary.BigEndian.PutUint64(a.message[at:], l.serial)
		}
	}
}

// warn warns the first group, and each further one as soon as the warning
// before has reached a vehicle. It returns when all have theirs.
func (l *load) warn() error {
	var stray error
	arrived := func(socket int, at time.Time) {
		if a := l.member[socket]; l.seen[socket] || a.waiting == 0 {
			stray = fmt.Errorf("vehicle %d got more than its warnings", socket)
		} else {
			l.seen[socket], a.last = true, at
			a.waiting--
		}
	}
	deadline := time.Now().Add(patience)
	waitFor := func(a *audience, left int) error {
		for a.waiting > left && stray == nil {
			if time.Now().After(deadline) {
				return fmt.Errorf("%d of %d vehicles were not warned within %v", a.waiting, len(a.Vehicles), patience)
			}
			if err := l.sockets.wait(time.Second, arrived); err != nil {
				return err
			}
		}
		return stray
	}
	for _, a := range l.groups {
		if err := a.send(); err != nil {
			return err
		}
		if err := waitFor(a, len(a.Vehicles)-1); err != nil {
			return err
		}
	}
	for _, a := range l.groups {
		if err := waitFor(a, 0); err != nil {
			return err
		}
	}
	return nil
}

// send does not wait for the answer to the last report, which waits for the
// disk: it takes another connection, as another sensor would.
func (a *audience) send() (err error) {
	if a.HTTP != "" {
		select {
		case a.source = <-a.idle:
		default:
			if a.source, err = a.dialer.dial(a.HTTP); err != nil {
				return err
			}
		}
	}
	_ = a.source.SetDeadline(time.Now().Add(patience))
	a.sent = time.Now()
	if len(a.message) > 32<<10 { // more than a socket takes at once
		go a.source.Write(a.message) //nolint:errcheck // the deliveries would be missed
	} else {
		_, err = a.source.Write(a.message)
	}
	return err
}

// answer checks the answer to a report against the DENM that was delivered, and frees its connection.
func (a *audience) answer(source *link, delivered []byte) error {
	body, err := source.created()
	if err == nil && a.Payload == nil {
		err = checkDENM(delivered, body)
	}
	select {
	case a.idle <- source:
	default:
		_ = source.Close()
	}
	return err
}

// check reads what each vehicle holds, and acknowledges it at QoS 1.
func (l *load) check(a *audience) ([]byte, error) {
	if a.HTTP == "" { // a broker answers when it has dealt with every publish
		if _, err := a.source.ask([]byte{pingreq, 0}, pingresp); err != nil {
			return nil, err
		}
	}
	want, buffer := a.Payload, make([]byte, 4096)
	for i, subscribed := range a.Vehicles {
		vehicle := l.vehicles[a.first+i]
		n, _ := vehicle.Read(buffer) // a fault leaves no PUBLISH
		topic, id, payload, err := splitPublishAt(l.dialer.QoS, buffer[:n])
		if len(id) > 0 {
			_, err = vehicle.Write(appendPacket(nil, puback, id))
		}
		if err == nil && want == nil {
			want = slices.Clone(payload)
		}
		switch {
		case err != nil:
			return nil, fmt.Errorf("vehicle %d got %w", a.first+i, err)
		case !a.AnyTopic && string(topic) != subscribed:
			return nil, fmt.Errorf("vehicle %d subscribed to %s and got %s", a.first+i, subscribed, topic)
		case !bytes.Equal(payload, want):
			return nil, fmt.Errorf("vehicle %d got %x in place of %x", a.first+i, payload, want)
		}
	}
	if source := a.source; a.HTTP != "" {
		l.answers.Go(func() error { return a.answer(source, want) })
	}
	return want, nil
}

// checkDENM makes sure that a packet carries the DENM that an answer names.
func checkDENM(payload, answer []byte) error {
	want, err := parseReceipt(answer)
	var in router.Indication
	if err == nil {
		in, err = station.Parse(payload)
	}
	var denm its.DENM
	if err == nil {
		err = denm.Decode(in.Payload)
	}
	if err != nil {
		return fmt.Errorf("the vehicles got no DENM: %w", err)
	}
	var got receipt
	m := &denm.Denm.Management
	got.ActionID.StationID, got.ActionID.SequenceNumber = uint32(m.ActionId.OriginatingStationId), uint32(m.ActionId.SequenceNumber)
	if got.ReferenceTime = uint64(m.ReferenceTime); got != want {
		return fmt.Errorf("the vehicles got the DENM %+v in place of %+v", got, want)
	}
	return nil
}
