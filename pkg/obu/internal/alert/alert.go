// Package alert decides which warnings concern a driver. It needs no map: it
// matches the vehicle's last fixes against each DENM's traces and event zone, and
// goes by heading, traffic direction and distance where there are none.
//
// It has no clock and does no I/O. The driver's view has the same rule in
// JavaScript (static/driver/rule), and this package's tests hold both to the same cases.
package alert

import (
	"cmp"
	"slices"

	"github.com/tilecast/tilecast/pkg/its"
)

// State is how a hazard concerns the driver.
type State uint8

// The states. Only an event zone or weather has a Within.
const (
	Clear State = iota
	Approaching
	Within
)

// Alert is the state of one event, which may consist of several linked DENMs.
type Alert struct {
	State State
	// Event is the lowest action id of the event when the alert began.
	Event its.ActionId
	// Part is the DENM that the vehicle approaches or is in, or was when the alert ended.
	Part  its.ActionId
	Cause its.CauseCodeType
	// Distance is the metres to the hazard while it is approached, and otherwise 0.
	Distance float64
}

// Table holds a vehicle's live warnings and its trail. Its zero value is empty.
// The methods that change it return the alerts whose state or cause has changed.
type Table struct {
	trail  trail
	events []*event
	// byAction also has the actions that are only linked to.
	byAction map[its.ActionId]*event
}

// event is the DENMs that name each other.
type event struct {
	actions []its.ActionId
	parts   []part
	alert   Alert
}

type part struct {
	action its.ActionId
	cause  its.CauseCodeType
	hazard
}

// Move takes the next valid fix. While there is none, every alert stays as it is.
func (t *Table) Move(fix Fix) (changes []Alert) {
	t.trail.add(fix)
	for _, e := range t.events {
		changes = append(changes, e.judge(&t.trail, true)...)
	}
	return changes
}

// Put takes a new or updated warning.
func (t *Table) Put(m *its.DENM) (changes []Alert) {
	action := m.Denm.Management.ActionId
	e := t.byAction[action]
	if e == nil {
		e = new(event)
		t.events = append(t.events, e)
	}
	for _, linked := range slices.Concat([]its.ActionId{action}, m.Denm.Situation.Value.LinkedDenms.Value, m.Denm.Alacarte.Value.RoadWorks.Value.ReferenceDenms.Value) {
		// A station cannot make another's warning a part of its own.
		if linked.OriginatingStationId == action.OriginatingStationId {
			changes = append(changes, t.link(e, linked)...)
		}
	}
	cause, _ := m.Denm.Situation.Value.EventType.Codes()
	e.drop(action)
	e.parts = append(e.parts, part{action, cause, newHazard(m)})
	return append(changes, e.judge(&t.trail, false)...)
}

// link makes an action, and the event that it belongs to, a part of e.
func (t *Table) link(e *event, action its.ActionId) (changes []Alert) {
	other := t.byAction[action]
	switch other {
	case e:
		return nil
	case nil:
		other = &event{actions: []its.ActionId{action}}
	default:
		t.events = slices.DeleteFunc(t.events, func(held *event) bool { return held == other })
	}
	if t.byAction == nil {
		t.byAction = map[its.ActionId]*event{}
	}
	for _, action := range other.actions {
		t.byAction[action] = e
	}
	e.actions, e.parts = append(e.actions, other.actions...), append(e.parts, other.parts...)
	if other.alert.State > e.alert.State {
		e.alert, other.alert = other.alert, e.alert
	}
	return other.clear()
}

// Remove takes the end of a warning.
func (t *Table) Remove(action its.ActionId) []Alert {
	e := t.byAction[action]
	if e == nil {
		return nil
	}
	if e.drop(action); len(e.parts) == 0 {
		t.events = slices.DeleteFunc(t.events, func(held *event) bool { return held == e })
		for _, action := range e.actions {
			delete(t.byAction, action)
		}
	}
	return e.judge(&t.trail, false)
}

// Of returns the alert of the event that a warning belongs to.
func (t *Table) Of(action its.ActionId) Alert {
	if e := t.byAction[action]; e != nil {
		return e.alert
	}
	return Alert{}
}

// Active returns the alerts that are not clear, the nearest first.
func (t *Table) Active() (alerts []Alert) {
	for _, e := range t.events {
		if e.alert.State != Clear {
			alerts = append(alerts, e.alert)
		}
	}
	slices.SortStableFunc(alerts, func(a, b Alert) int { return cmp.Compare(a.Distance, b.Distance) })
	return alerts
}

func (e *event) drop(action its.ActionId) {
	e.parts = slices.DeleteFunc(e.parts, func(p part) bool { return p.action == action })
}

func (e *event) clear() []Alert {
	if e.alert.State == Clear {
		return nil
	}
	e.alert.State, e.alert.Distance = Clear, 0
	return []Alert{e.alert}
}

// judge brings the event's alert up to date, after a fix or else after news.
func (e *event) judge(t *trail, moved bool) []Alert {
	before := e.alert
	m, p := e.find(t)
	if p == nil {
		return e.clear()
	}
	e.alert = Alert{State: Approaching, Event: before.Event, Part: p.action, Cause: p.cause, Distance: max(m.toStart, 0)}
	if before.State == Clear {
		e.alert.Event = slices.MinFunc(e.actions, func(a, b its.ActionId) int { return cmp.Compare(a.SequenceNumber, b.SequenceNumber) })
	}
	// Noise at a zone's start does not take the vehicle out again. Nor does news
	// before the next fix, since the DENMs of one event change one by one.
	if m.within() || before.State == Within && (m.zone && m.toStart <= holdOff || !moved) {
		e.alert.State, e.alert.Distance = Within, 0
	}
	if e.alert.State == before.State && e.alert.Cause == before.Cause {
		return nil
	}
	return []Alert{e.alert}
}

// find returns the best match among the event's parts, with nil if there is none.
func (e *event) find(t *trail) (match, *part) {
	var b best
	var found *part
	var buffer [trailPoints]pose
	alerted := e.alert.State != Clear
	for back := 0; back == 0 || alerted && back < holdPoints && found == nil; back++ {
		for i := range e.parts {
			p := &e.parts[i]
			latest := p.plane.place(t.latest)
			if !alerted && latest.length() > p.reach+holdOff {
				continue
			}
			switch poses := t.poses(p.plane, buffer[:0]); {
			case back >= len(poses):
			case alerted && b.offer(p.hold(poses, latest, back)), !alerted && b.offer(p.enter(poses, latest)):
				found = p
			}
		}
	}
	return b.match, found
}
