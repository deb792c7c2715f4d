package draft

import (
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

func TestAStoredRequestHoldsItsLinesPackedAndLosesNothing(t *testing.T) {
	lines := func(bearing float64) func(*pb.Request) {
		return func(r *pb.Request) {
			_, approach := winding(bearing, 100)
			_, zone := winding(90, 100)
			l := r.GetLocationContainer()
			l.RoadType, l.Trace, l.Traces, l.Zone = new(uint32(2)), approach.GetPoints()[1:5], []*pb.Path{approach}, zone
		}
	}
	d, want := newDraft(t, lines(270)), request(lines(270)).GetLocationContainer()
	e := &pb.Event{Request: d.Stored(), Place: d.Place}
	if l := e.GetRequest().GetLocationContainer(); l.GetTrace() != nil || l.GetTraces() != nil || l.GetZone() != nil {
		t.Errorf("it holds parsed lines: %v", l)
	}
	Pack(e.GetRequest()) // as the next term does
	read := new(pb.Event)
	if wire, _ := proto.Marshal(e); proto.Unmarshal(wire, read) != nil || !proto.Equal(read.GetRequest().GetLocationContainer(), want) {
		t.Errorf("a reader of the store gets %v", read.GetRequest().GetLocationContainer())
	}
	if again, err := New(proto.CloneOf(e.GetRequest()), now, 20_000); err != nil || !proto.Equal(again.Request.GetLocationContainer(), want) {
		t.Errorf("it cannot be requested again: %v", err)
	}
	if !newDraft(t, lines(270)).Repeats(e, 1) || newDraft(t, lines(200)).Repeats(e, 1) {
		t.Error("its traces are not compared")
	}
}
