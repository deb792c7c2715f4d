package detect

import (
	"math"
	"slices"

	"github.com/tilecast/tilecast/internal/source/sensor/lanes"
)

const (
	// queueSpeed, in m/s, is 20 km/h.
	queueSpeed = 5.5
	// zoneStep is the metres between the points of a queue's zone.
	zoneStep = 20.0
)

// findQueues reports the end of each group of slow vehicles on a fast road.
func (d *Detector) findQueues() {
	for _, t := range d.tracks {
		t.inQueue = (t.stand.active || t.slower(queueSpeed)) && t.direction() != (point{}) && t.kind() == vehicle &&
			(t.lane != nil && t.lane.Role == lanes.Open || d.lanes == nil) && d.traffic.fast(t)
	}
	for _, first := range d.tracks {
		if !first.inQueue {
			continue
		}
		first.inQueue, d.slow = false, append(d.slow[:0], first)
		for i := 0; i < len(d.slow); i++ {
			t := d.slow[i]
			forward := t.direction()
			for o := range d.nearby.within(t.at, lookAround) {
				if o.inQueue && o.direction().Dot(forward) > cosAlong && math.Abs(forward.Cross(o.at.Sub(t.at))) < 12 {
					o.inQueue, d.slow = false, append(d.slow, o)
				}
			}
		}
		d.foundQueue(d.slow)
	}
	clear(d.slow[:cap(d.slow)])
}

func (d *Detector) foundQueue(queue []*track) {
	var forward point
	seen := 0
	for _, t := range queue {
		if forward = forward.Add(t.direction()); t.inFrame {
			seen++
		}
	}
	order := func(a, b *track) int { return int(math.Copysign(1, forward.Dot(a.at.Sub(b.at)))) }
	tail, head := slices.MinFunc(queue, order), slices.MaxFunc(queue, order)
	known := d.known(nil, QueueEnd, tail.at, tail.direction())
	if known == nil && seen < d.QueueVehicles || seen < (d.QueueVehicles+1)/2 {
		return
	}
	for _, t := range queue {
		// The first, with an empty road in view ahead, may be what holds the others up.
		if t != head || !d.traffic.seesAhead(t) {
			t.queued = d.now
		}
	}
	if known != nil && known.confirmed == d.now && !known.resumed && forward.Dot(tail.at.Sub(known.latest)) > 0 {
		return // a part of the same jam, further on
	}
	found := Hazard{Kind: QueueEnd, At: tail.at, Direction: tail.direction(), Object: tail.id, Fast: true, Quality: 5, Zone: []point{tail.at}}
	if tail.lane == nil {
		found.Quality = 3
	} else {
		for _, p := range tail.lane.Ahead(1.5 * head.at.Distance(tail.at)) {
			if p.Distance(found.Zone[len(found.Zone)-1]) >= zoneStep && forward.Unit().Dot(head.at.Sub(p)) > zoneStep/2 {
				found.Zone = append(found.Zone, p)
			}
		}
	}
	// The zone ends at the first vehicle's front, and keeps to the last one's lane.
	last, front := found.Zone[len(found.Zone)-1], head.direction()
	found.Zone = append(found.Zone, last.Add(front.Scale(max(front.Dot(head.at.Sub(last)), 0)+head.halfLength())))
	d.found(nil, found)
}
