package simulation

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/pkg/geo"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/reporttest"
)

// slack covers the clocks' skew, and validities that are rounded to seconds.
const slack = 1300 * time.Millisecond

// sensor reports and cancels one id, one request at a time, and knows from the
// answers which states the event can be in.
type sensor struct {
	*world
	edge     *edge
	id       string
	possible []state
	last     *report
	marks    int
	busy     bool
	// The id is surely suppressed before the first time, and perhaps before the second.
	suppressed, perhapsSuppressed time.Time
}

// state is a report that is in force, or with no mark, that none is.
type state struct {
	mark        int
	from, until time.Time
}

type report struct {
	state
	fields   map[string]json.RawMessage
	validity time.Duration
	planned  bool
}

func (s *sensor) mayBeLive(at time.Time) bool {
	return slices.ContainsFunc(s.possible, func(p state) bool { return p.mark != 0 && at.Before(p.until.Add(slack)) })
}

func (s *sensor) mayBeGone(at time.Time) bool {
	return slices.ContainsFunc(s.possible, func(p state) bool { return p.mark == 0 || at.After(p.until.Add(-slack)) })
}

// work makes requests until the faults end.
func (s *sensor) work() {
	if s.now > faultsEnd {
		return
	}
	next := func(status int) {
		if status == http.StatusServiceUnavailable {
			s.at(s.now+s.between(0, time.Second), s.work)
		} else {
			s.at(s.now+s.between(0, 5*time.Second), s.work)
		}
	}
	switch n := s.random.IntN(100); {
	case n < 25:
		s.cancel(0, next)
	case n < 30:
		s.cancel(8*time.Second, next)
	case n < 55 && s.last != nil && (!s.last.planned || s.last.until.After(s.wall().Add(3*time.Second))):
		s.report(s.last, next)
	default:
		s.report(s.newReport(), next)
	}
}

func (s *sensor) newReport() *report {
	s.marks++
	r := &report{state: state{mark: s.marks}, fields: map[string]json.RawMessage{}, validity: pick(s.world, 4*time.Second, 12*time.Second, 10*time.Minute, 10*time.Minute)}
	set := func(name, format string, args ...any) { r.fields[name] = fmt.Appendf(nil, format, args...) }
	at := spots[pick(s.world, s.edge.spots...)]
	set("id", "%q", s.id)
	set("latitude", "%v", at.Latitude)
	set("longitude", "%v", at.Longitude)
	set("cause", "94")
	set("subCause", "%d", r.mark)
	set("validity", "%v", r.validity.Seconds())
	if r.planned = s.chance(15) && !s.storeLost; r.planned { // no broker holds a plan
		r.from = s.wall().Add(s.between(0, 6*time.Second))
		r.until = r.from.Add(pick(s.world, 5*time.Second, time.Hour))
		set("startsAt", "%q", r.from.Format(time.RFC3339Nano))
		set("endsAt", "%q", r.until.Format(time.RFC3339Nano))
	}
	if !s.edge.replicated && s.random.IntN(200) == 0 { // more than the other edge's store takes
		var ring []string
		for i := range 1400 {
			p := geo.Destination(at, float64(i)*360/1400, 100)
			ring = append(ring, fmt.Sprintf("[%.7f,%.7f]", p.Longitude, p.Latitude))
		}
		set("area", `{"type":"Polygon","coordinates":[[%s,%s]]}`, strings.Join(ring, ","), ring[0])
	} else {
		set("relevanceDistance", "1")
	}
	return r
}

// ask puts a request to one of the apps. A sensor whose app dies waits for as long as the request could live.
func (s *sensor) ask(request func(now time.Time) *pb.Request, answer func(int, *pb.Ack)) {
	a, answered := pick(s.world, s.edge.apps...), false
	once := func(status int, ack *pb.Ack) {
		if !answered {
			answered, s.busy = true, false
			s.tally[fmt.Sprint("status ", status)]++
			answer(status, ack)
		}
	}
	if s.busy = true; !a.up || a.paused > 0 {
		once(http.StatusServiceUnavailable, nil)
		return
	}
	a.submit(request(a.stackTime().Wall), 0, s.now+reporttest.Timeout, once)
	s.at(s.now+reporttest.Timeout+2*reporttest.Grace, func() { once(http.StatusServiceUnavailable, nil) })
}

func (s *sensor) report(r *report, done func(int)) {
	sent, wanted := s.wall(), r.state
	if s.last = r; !r.planned {
		wanted.until = sent.Add(r.validity)
	}
	s.tell("sensor reports %q, mark %d, for %v, planned: %v", s.id, r.mark, wanted.until.Sub(sent).Round(time.Second), r.planned)
	s.ask(func(now time.Time) *pb.Request {
		read, err := reporttest.Read(r.fields, now, settings.Defaults())
		if err != nil {
			panic(err)
		}
		return read.Request
	}, func(status int, ack *pb.Ack) {
		s.tell("sensor gets %d for %q %s", status, s.id, ack.GetError())
		switch {
		case status == http.StatusServiceUnavailable:
			s.possible = append(s.possible, wanted)
		case status == http.StatusConflict && sent.Before(s.perhapsSuppressed.Add(slack)):
		case status == http.StatusUnprocessableEntity && r.planned && s.wall().After(r.until.Add(-slack)):
		case status != http.StatusCreated && status != http.StatusOK:
			s.fail("a good report is taken", "%q gets %d: %s", s.id, status, ack.GetError())
		case s.wall().Before(s.suppressed.Add(-slack)) && !s.storeLost:
			s.fail("a suppression holds", "%q gets %d", s.id, status)
		case status == http.StatusCreated && !s.mayBeGone(s.wall()):
			s.fail("a confirmed event is not lost", "%q is created anew", s.id)
		case status == http.StatusOK && !s.mayBeLive(sent):
			s.fail("a confirmed cancellation is final", "%q is updated", s.id)
		default:
			wanted.until = time.UnixMilli(ack.GetExpiry())
			s.possible = []state{wanted}
		}
		done(status)
	})
}

func (s *sensor) cancel(suppress time.Duration, done func(int)) {
	sent := s.wall()
	s.tell("sensor cancels %q, suppress %v", s.id, suppress)
	if suppress > 0 {
		s.perhapsSuppressed = sent.Add(suppress + reporttest.Timeout)
	}
	s.ask(func(now time.Time) *pb.Request { return reporttest.Cancellation("", s.id, suppress, now) }, func(status int, ack *pb.Ack) {
		s.tell("sensor gets %d for %q %s", status, s.id, ack.GetError())
		switch {
		case status == http.StatusServiceUnavailable:
			s.possible = append(s.possible, state{})
		case status == http.StatusNotFound && !s.mayBeGone(s.wall()):
			s.fail("404 comes only from one who knows", "%q is live", s.id)
		case status != http.StatusOK && status != http.StatusNotFound:
			s.fail("a cancellation is taken", "%q gets %d: %s", s.id, status, ack.GetError())
		default:
			if s.possible = []state{{}}; status == http.StatusOK && suppress > 0 {
				s.suppressed = sent.Add(suppress)
			}
		}
		done(status)
	})
}
