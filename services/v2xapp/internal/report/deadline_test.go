package report

import (
	"errors"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

func TestDeadlinesGoByTheStacksClock(t *testing.T) {
	var c StackClock
	if _, err := c.Stamp(&pb.Request{}, 0, Timeout); !errors.Is(err, ErrNoStackTime) || c.Fresh(0) {
		t.Errorf("before any reply: %v", err)
	}
	c.Observe(9e9, time.Second)
	c.Observe(5e9, time.Minute) // the stack's clock was set back
	r, err := c.Stamp(&pb.Request{}, time.Minute+300*time.Millisecond, 2*time.Second)
	if err != nil || r.GetSentAt() != 5e9 || r.GetDeadline() != 5e9+2_300_000 {
		t.Errorf("got %v, %v", r, err)
	}
	if !c.Fresh(time.Minute+999*time.Millisecond) || c.Fresh(time.Minute+time.Second) {
		t.Error("a reply is not fresh for one second")
	}
}

func TestAnOldStackGetsOnlyTheFieldsThatItKnows(t *testing.T) {
	var c StackClock
	c.Observe(0, 0)
	r := mustRead(t, eastward+`,"traces":[[[11.319,44.5]]],"note":"x"`).Request
	r.Rate, r.Bulk, r.Actor, r.Road, r.RoadPending, r.Deadline, r.SentAt = 5, true, "desk", &pb.Road{}, true, 1, 1
	before := proto.CloneOf(r)
	sent, err := c.Stamp(r, 0, Timeout)
	if err != nil || !proto.Equal(r, before) || !proto.Equal(sent.GetArea(), r.GetArea()) {
		t.Fatalf("got %v, %v", sent, err)
	}
	for released, m := range map[int]proto.Message{12: sent, 4: sent.GetLocationContainer()} {
		for field := range m.ProtoReflect().Range {
			if int(field.Number()) > released {
				t.Errorf("the released stack would refuse %s", field.Name())
			}
		}
	}
	for _, r := range []*pb.Request{{Suppress: 1}, {IfReferenceTime: 1}, {StartsAt: 1}, {EndsAt: 1}} {
		if _, err := c.Stamp(r, 0, Timeout); !errors.Is(err, ErrOldStack) {
			t.Errorf("%v would be carried out as something else: %v", r, err)
		}
	}
}

func TestWhatAnAckMeans(t *testing.T) {
	stamped := &pb.Request{Id: "a", Deadline: 1}
	for _, c := range []struct {
		ack    *pb.Ack
		status int
		again  bool
		names  string
	}{
		{&pb.Ack{Ok: new(true), Outcome: pb.Ack_CREATED}, 201, false, ""},
		{&pb.Ack{Ok: new(true), Outcome: pb.Ack_UNCHANGED}, 200, false, ""},
		{&pb.Ack{Outcome: pb.Ack_INVALID, Time: 1, Error: "managementContainer.detectionTime: no"}, 422, false, "detectedAt: no"},
		{&pb.Ack{Outcome: pb.Ack_INVALID, Error: "unknown field deadline"}, 503, true, "safe to send this again"},
		{&pb.Ack{Outcome: pb.Ack_LATE, Time: 1}, 503, true, "in time"},
		{&pb.Ack{Outcome: pb.Ack_NOT_FOUND, Time: 1}, 404, false, `no live event "a"`},
		{&pb.Ack{Outcome: pb.Ack_LIMIT, Time: 1, Error: "sensor-rate"}, 429, false, "sensor-rate"},
		{&pb.Ack{Outcome: pb.Ack_UNAVAILABLE, Time: 1, Error: "disk full"}, 503, false, "disk full"},
		{&pb.Ack{Outcome: 99, Time: 1}, 503, false, ""},
	} {
		if got := OutcomeOf(stamped, c.ack); got.Status != c.status || !strings.Contains(got.Detail, c.names) || SendAgain(stamped, c.ack) != c.again {
			t.Errorf("%v: got %+v", c.ack, got)
		}
	}
	got := OutcomeOf(stamped, &pb.Ack{Outcome: pb.Ack_SUPPRESSED, Time: noon.UnixMicro(), Expiry: noon.UnixMilli() + 90_001})
	if got.Status != 409 || got.RetryAfter != 91*time.Second || !strings.Contains(got.Detail, "until 2027-03-01T12:01:30Z") {
		t.Errorf("suppressed: %+v", got)
	}
}

func TestParseSuppress(t *testing.T) {
	for text, want := range map[string]uint32{"10m": 600, "1h30m": 5400, "90": 90, "0": 0, "1ms": 1, "24h": 86400} {
		if d, err := ParseSuppress(text); err != nil || Cancellation("", "a", d, noon).GetSuppress() != want {
			t.Errorf("%s: got %v, %v", text, d, err)
		}
	}
	for _, text := range []string{"", "-1s", "25h", "soon", "NaN"} {
		if _, err := ParseSuppress(text); err == nil {
			t.Errorf("%q is taken", text)
		}
	}
}
