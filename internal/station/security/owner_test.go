package security

import (
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestAVehiclesEventKeepsItsTicketUntilThatEnds(t *testing.T) {
	l := newLab(t, "")
	dir := l.folder(TicketRequest{Validity: time.Hour})
	e := l.load(dir)
	ticketOf := func(number its.SequenceNumber) [8]byte {
		m := must(its.DecodeDENM(denm(94).about.Payload))
		management := &m.Denm.Management
		management.ActionId.SequenceNumber, management.DetectionTime, management.ValidityDuration = number, its.NewTimestamp(noon), 86400
		_, v := e.Verify(packetOf(geonet.GBC, btp.PortDENM, must(m.AppendUPER(nil))).signedBy(e))
		return v.Certificate
	}
	old := ticketOf(1)
	l.clock.Advance(time.Minute)
	must(IssueTicket(l.dir, dir, TicketRequest{Start: l.clock.Now()}, l.clock.Now()))
	l.clock.Advance(reloadInterval)
	renewed := ticketOf(2)
	if renewed == old || ticketOf(1) != old {
		t.Error("want the new ticket for a new event, and the old one for the old event")
	}
	if l.clock.Advance(time.Hour); ticketOf(1) != renewed {
		t.Error("the event has not passed to the new ticket")
	}
}
