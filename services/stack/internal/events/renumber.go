package events

import (
	"errors"
	"slices"

	pb "github.com/tilecast/tilecast/proto"
)

// displace takes a stored event whose action id another has. That happens when
// a store was lost or replaced, and the next gave the number out again.
func (m *Machine) displace(found *entry) {
	again := slices.ContainsFunc(m.displaced, func(e *entry) bool {
		return nameOf(e.GetRequest()) == nameOf(found.GetRequest())
	})
	if found.live() && found.GetPart() == 0 && !again {
		m.displaced = append(m.displaced, found)
		m.renumber()
	}
}

// renumber reports the displaced events anew. No sensor will repeat them, so
// each is kept for as long as the broker or the store is what stands in its way.
func (m *Machine) renumber() {
	if !m.serving {
		return
	}
	m.displaced = slices.DeleteFunc(m.displaced, func(e *entry) bool {
		if m.table.byName[nameOf(e.GetRequest())] != nil {
			return true // its sensor has spoken since
		}
		_, _, err := m.report(requestOf(e), nil, nil, new(pb.Ack))
		if r, _ := errors.AsType[refusal](err); r.outcome == pb.Ack_UNAVAILABLE {
			return false
		}
		if err != nil {
			m.drop("not_renumbered", err)
		}
		return true
	})
}
