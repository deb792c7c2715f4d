package bench

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// stormWidth is how many vehicles of a storm are connecting at any moment.
const stormWidth = 1000

// stormPlan has vehicles get TLS tickets at First. At the next order they all connect to Second.
type stormPlan struct {
	Access        access
	First, Second string
	// Vehicles holds the topic of each, and Live how many warnings each topic must bring.
	Vehicles []string
	Live     map[string]int
}

// serveStorm answers with the time from the start until each vehicle had its warnings.
func serveStorm(in io.Reader, out io.Writer) error {
	orders, answers := json.NewDecoder(in), json.NewEncoder(out)
	var p stormPlan
	if err := orders.Decode(&p); err != nil {
		return err
	}
	vehicles, err := p.getTickets()
	var result outcome
	if err == nil {
		if answers.Encode(result) != nil || orders.Decode(new(turn)) != nil {
			return nil // the benchmark has ended
		}
		result, err = p.reconnect(vehicles)
	}
	if err != nil {
		result.Error = err.Error()
	}
	return answers.Encode(result)
}

func (p stormPlan) getTickets() ([]dialer, error) {
	shared, err := p.Access.dialer()
	if err != nil {
		return nil, err
	}
	vehicles := make([]dialer, len(p.Vehicles))
	return vehicles, inParallel(len(vehicles), setupWidth, func(i int) error {
		vehicles[i] = dialer{p.Access, shared.secure.Clone()}
		vehicles[i].secure.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		l, err := vehicles[i].dialMQTT(p.First, "storm-"+strconv.Itoa(i), "")
		if err != nil {
			return err
		}
		return l.socket.Close()
	})
}

func (p stormPlan) reconnect(vehicles []dialer) (outcome, error) {
	times, links := make([]time.Duration, len(vehicles)), make([]*link, len(vehicles)) // which keeps them open
	var warnings, resumed atomic.Int64
	began := time.Now()
	err := inParallel(len(vehicles), stormWidth, func(i int) (err error) {
		if links[i], err = vehicles[i].dialMQTT(p.Second, "storm-"+strconv.Itoa(i), p.Vehicles[i]); err != nil {
			return err
		}
		for got := links[i].early; got < p.Live[p.Vehicles[i]]; got++ {
			if kind, _, err := links[i].readPacket(); err != nil || kind != publish {
				return errors.Join(fmt.Errorf("%d of %d live warnings arrived", got, p.Live[p.Vehicles[i]]), err)
			}
		}
		times[i] = time.Since(began)
		warnings.Add(int64(p.Live[p.Vehicles[i]]))
		if links[i].Conn.(*tls.Conn).ConnectionState().DidResume {
			resumed.Add(1)
		}
		return nil
	})
	return outcome{Times: [][]time.Duration{times}, Checked: int(warnings.Load()), Resumed: int(resumed.Load())}, err
}

// inParallel does something for each of n vehicles, so many at a time, until one fails.
func inParallel(n, width int, do func(vehicle int) error) error {
	var all errgroup.Group
	var next atomic.Int64
	for range min(n, width) {
		all.Go(func() error {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if err := do(i); err != nil {
					next.Store(int64(n))
					return fmt.Errorf("vehicle %d: %w", i, err)
				}
			}
			return nil
		})
	}
	return all.Wait()
}

func (t *trial) storm() error {
	events, vehicles := scatter(t.scaled(1000), 1), t.scaled(9000)
	t.describe("%d TLS vehicles reconnect among %d live warnings; the peers have none", vehicles, len(events))
	a, err := t.secure()
	if err != nil {
		return err
	}
	p := stormPlan{Live: map[string]int{}}
	for i := range vehicles {
		p.Vehicles = append(p.Vehicles, topicAt(events[i%len(events)]))
	}
	for tile, n := range liveIn(events) {
		p.Live[tile.Topic()] = n
	}
	// The tickets come from another process with the same certificate, as from a replica that is lost.
	lost, err := t.edgeOf(t.Program, "lost", a)
	if err != nil {
		return err
	}
	edge, err := t.edgeOf(t.Program, ours, a)
	if err == nil {
		_, err = reportAll(edge, setupWidth, events, nil)
	}
	if err != nil {
		return err
	}
	contenders, err := t.audience(oneTile(a, 1), []*contender{edge}, floor, mosquitto)
	if err != nil {
		return err
	}
	var meanwhile []Figure
	for _, c := range contenders {
		if p.Access, p.First, p.Second = c.access, c.mqtt, c.mqtt; c == edge {
			p.First = lost.mqtt
		} else {
			p.Live = nil
		}
		warnings, err := t.weather(c, p)
		if err != nil {
			return err
		}
		if warnings != nil {
			meanwhile = append(meanwhile, timed(c.name+", meanwhile", warnings))
		}
	}
	own := t.row.Figures[0]
	if peer, ok := t.row.figure(mosquitto); ok {
		t.row.atMost("× Mosquitto's time to the last vehicle", own.Last/peer.Last, 1)
	}
	t.row.atLeast("% of sessions resumed on another process", 100*float64(own.Resumed)/float64(vehicles), 100)
	t.row.atMost("p99 of a warning meanwhile, ms", meanwhile[0].P99, 50)
	t.row.Figures = append(t.row.Figures, meanwhile...)
	return nil
}

// weather adds a contender's figure for a storm, and returns the times of the warnings to its one vehicle meanwhile.
func (t *trial) weather(c *contender, p stormPlan) (warnings []time.Duration, err error) {
	crowd := &contender{name: c.name}
	if err := t.direct(crowd, "storm", p); err != nil {
		return nil, err
	}
	var result outcome
	var stormErr error
	before, over := c.processorTime(), make(chan struct{})
	go func() {
		defer close(over)
		result, stormErr = crowd.order(turn{})
	}()
	for raging := c.name != floor; raging && err == nil; { // the floor would write each warning to all
		var one outcome
		if one, err = c.order(turn{Warnings: 1}); err == nil {
			warnings = append(warnings, one.Times[0]...)
		}
		select {
		case <-over:
			raging = false
		case <-time.After(20 * time.Millisecond):
		}
	}
	<-over
	if err := errors.Join(stormErr, err); err != nil {
		return nil, err
	}
	f := timed(c.name, result.Times[0])
	f.Last, f.CPU = milliseconds(percentile(result.Times[0], 100)), microsecondsEach(c.processorTime()-before, len(p.Vehicles))
	f.Checked, f.Resumed = result.Checked, result.Resumed
	t.row.Figures = append(t.row.Figures, f)
	return warnings, nil
}
