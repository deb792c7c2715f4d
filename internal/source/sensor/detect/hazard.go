package detect

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Kind is a kind of hazard.
type Kind uint8

// The kinds.
const (
	Stopped Kind = iota
	WrongWay
	Person
	Animal
	Obstacle
	QueueEnd
	// Kinds is their number.
	Kinds
)

var kinds = [Kinds]struct {
	name, cause string
	// reach is the metres within which two findings are one hazard. While
	// a hazard is unseen, that grows by speed each second.
	reach, speed float64
	// step is the metres that it moves between two updates.
	step float64
}{
	Stopped:  {"stopped", "stationaryVehicle", 3, 0, 4},
	WrongWay: {"wrong-way", "wrongWayDriving", 10, 40, 2},
	Person:   {"person", "humanPresenceOnTheRoad", 20, 3, 5},
	Animal:   {"animal", "hazardousLocation-AnimalOnTheRoad", 30, 5, 5},
	Obstacle: {"obstacle", "hazardousLocation-ObstacleOnTheRoad", 10, 0, 4},
	QueueEnd: {"queue", "dangerousEndOfQueue", 200, 0, 10},
}

func (k Kind) String() string { return kinds[k].name }

// Cause returns ETSI's name.
func (k Kind) Cause() string { return kinds[k].cause }

func (k Kind) still() bool { return k == Stopped || k == Obstacle }

// ETSI's sub-causes.
const (
	subCauseWrongDirection = 2
	subCauseCyclist        = 2
	subCauseBigObject      = 4
)

// Hazard is something to warn of.
type Hazard struct {
	// ID stays for the hazard's life. That of one that stands still names its
	// place, so an operator's suppression of it outlasts a restart.
	ID       string
	Kind     Kind
	SubCause int
	At       point
	// Direction is a unit vector, or zero where it is unknown: the lane's, or a wrong-way driver's own.
	Direction point
	// Speed is a wrong-way driver's, in m/s.
	Speed float64
	// Quality is ETSI's information quality, 1 to 7.
	Quality int
	// Fast says that the road is a motorway, or driven like one.
	Fast bool
	// BothWays says that it concerns the oncoming traffic too: a person or an animal on a two-way road.
	BothWays bool
	// Zone is a queue, from its end in driving order.
	Zone []point
	// Object is the sensor's id for it.
	Object string
}

// Status says what became of a hazard.
type Status string

// The statuses.
const (
	Raised    Status = "new"
	Updated   Status = "updated"
	Cancelled Status = "cancelled"
)

// Change is a hazard's new state, at the time of a frame.
type Change struct {
	Status Status
	Time   time.Time
	Hazard
}

type hazard struct {
	// Hazard is as last told.
	Hazard
	// latest is where it was last found, by holder, at the time confirmed.
	latest          point
	holder          *track
	confirmed, told float64
	// resumed marks one from before a restart that has not been found again.
	resumed bool
	over    bool
}

// Resume takes over the hazards that were live before a restart. Each keeps
// its id if it is found again, and is cancelled otherwise.
func (d *Detector) Resume(hazards []Hazard) {
	for _, h := range hazards {
		if !d.inUse(h.ID) {
			d.hazards = append(d.hazards, &hazard{Hazard: h, latest: h.At, confirmed: d.now, resumed: true})
		}
	}
}

func (d *Detector) inUse(id string) bool {
	return slices.ContainsFunc(d.hazards, func(h *hazard) bool { return h.ID == id })
}

// known returns the live hazard that a finding belongs to, if any.
func (d *Detector) known(t *track, kind Kind, at, direction point) (best *hazard) {
	if t != nil && t.hazard != nil && !t.hazard.over && t.hazard.Kind == kind && t.hazard.holder == t {
		return t.hazard
	}
	nearest := math.Inf(1)
	for _, h := range d.hazards {
		if h.Kind != kind || h.over || (kind == QueueEnd || kind == WrongWay) && h.Direction.Dot(direction) < 0 {
			continue
		}
		unseen := d.now - h.confirmed
		if h.resumed {
			unseen += 10 // a restart's length is unknown
		}
		if h.holder != nil && h.holder.inFrame && kind == WrongWay {
			unseen = 0
		}
		if distance := h.latest.Distance(at); distance < nearest && distance <= kinds[kind].reach+unseen*kinds[kind].speed {
			best, nearest = h, distance
		}
	}
	return best
}

// found says that a hazard is there now. A queue has no track.
func (d *Detector) found(t *track, found Hazard) {
	if d.fit.misplaced {
		return
	}
	h, status := d.known(t, found.Kind, found.At, found.Direction), Updated
	if h == nil {
		h, status = &hazard{Hazard: Hazard{ID: d.newID(found), Kind: found.Kind}}, Raised
		d.hazards = append(d.hazards, h)
	}
	if t != nil {
		t.hazard, found.Object = h, t.id
		if h.holder != nil && h.holder != t && h.holder.inFrame && d.now-h.confirmed <= 2*reviewEvery {
			return // one of a group speaks for all
		}
	}
	h.holder, h.latest, h.confirmed = t, found.At, d.now
	step := kinds[h.Kind].step
	moved := found.At.Distance(h.At) >= step || len(found.Zone) > 0 && len(h.Zone) > 0 && found.Zone[len(found.Zone)-1].Distance(h.Zone[len(h.Zone)-1]) >= 3*step
	if status == Raised || h.resumed || moved && d.now-h.told >= reviewEvery-1e-6 {
		if h.resumed && h.Kind.still() && !moved {
			found.At = h.At
		}
		found.ID = h.ID
		h.Hazard, h.told, h.resumed = found, d.now, false
		d.changes = append(d.changes, Change{status, d.time, h.Hazard})
	}
}

func (d *Detector) newID(h Hazard) string {
	base := fmt.Sprintf("%s-%d", h.Kind, d.time.Unix())
	if h.Kind.still() {
		const cell = 5
		base = fmt.Sprintf("%s-e%dn%d", h.Kind, cell*int(math.Round(h.At.X/cell)), cell*int(math.Round(h.At.Y/cell)))
	}
	id := base
	for n := 2; d.inUse(id); n++ {
		id = fmt.Sprintf("%s-%d", base, n)
	}
	return id
}

// cleared cancels a hazard that is over, or has not been found for too long.
func (d *Detector) cleared(h *hazard) bool {
	limit := d.ClearAfter.Seconds()
	if !h.Kind.still() && h.Kind != QueueEnd && !h.resumed {
		limit /= 3
	}
	if !h.over && !d.fit.misplaced && d.now-h.confirmed <= limit {
		return false
	}
	if h.holder != nil {
		h.Object = h.holder.id
	}
	h.over, h.holder = true, nil
	d.changes = append(d.changes, Change{Cancelled, d.time, h.Hazard})
	return true
}
