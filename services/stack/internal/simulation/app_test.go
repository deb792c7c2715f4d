package simulation

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/reporttest"
)

// app does what package v2xapp does around package report.
type app struct {
	*node
	*service
	edge    *edge
	clock   reporttest.StackClock
	waiting map[string]func(*pb.Ack)
}

func (a *app) boot() {
	a.service, a.clock, a.waiting = &service{owner: a.node, edge: a.edge, app: a}, reporttest.StackClock{}, map[string]func(*pb.Ack){}
	a.every(500*time.Millisecond, func() {
		if a.connect(nil); !a.clock.Fresh(a.now) {
			a.publish(func(to *service) { to.stack.onProbe(a) }, isStack)
		}
	})
}

func (a *app) onAck(ack *pb.Ack) {
	if settle := a.waiting[ack.GetRequestId()]; settle != nil {
		delete(a.waiting, ack.GetRequestId())
		a.clock.Observe(ack.GetTime(), a.now)
		settle(ack)
	}
}

// submit sends a request, and gives answer the status and the ack, if one came.
func (a *app) submit(r *pb.Request, sends int, end time.Duration, answer func(int, *pb.Ack)) {
	unconfirmed := func(err error) { answer(reporttest.Unconfirmed(r, err).Status, nil) }
	a.serial++
	id := fmt.Sprint(a.name, "-", a.serial)
	r.RequestId = id
	sent, err := a.clock.Stamp(r, a.now, end-a.now)
	if err != nil || !a.end.isOpen() {
		unconfirmed(errors.New("no stack"))
		return
	}
	sent = proto.CloneOf(sent)
	a.publish(func(to *service) { to.stack.onRequest(proto.CloneOf(sent)) }, isStack)
	a.waiting[id] = func(ack *pb.Ack) {
		if reporttest.SendAgain(sent, ack) && sends+1 < reporttest.MaxSends && a.now < end {
			a.submit(r, sends+1, end, answer)
		} else {
			answer(reporttest.OutcomeOf(sent, ack).Status, ack)
		}
	}
	a.after(end+reporttest.Grace-a.now, func() {
		if a.waiting[id] != nil {
			delete(a.waiting, id)
			unconfirmed(errors.New("no answer"))
		}
	})
}
