package obu

import (
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
)

// arrival tells the topic of a packet that the station has been given.
type arrival struct {
	packet *byte
	topic  string
}

// receive takes a packet from the broker.
func (v *Vehicle) receive(topic string, packet []byte) {
	n := v.counters.add("packets")
	if len(packet) > 0 {
		v.mu.Lock()
		v.arrivals[n%uint64(len(v.arrivals))] = arrival{&packet[0], topic}
		v.mu.Unlock()
	}
	if _, err := v.station.Accept(packet); err != nil {
		// A flood of them is logged ever more rarely.
		if n := v.counters.add("packets_refused"); n&(n-1) == 0 {
			v.config.Log.Warn("refused a packet from the broker", "topic", topic, "error", err, "count", n)
		}
	}
}

// warn takes news from the station's receiving table.
func (v *Vehicle) warn(news station.Warning) {
	defer v.tellAlerts()
	v.telling.Lock()
	defer v.telling.Unlock()
	if isClosed(v.done) || uint32(news.Action.OriginatingStationId) == v.config.StationID && v.reportedItself(news.Action) {
		return
	}
	if w := v.note(news); v.config.OnWarning != nil {
		v.config.OnWarning(w)
	}
}

func (v *Vehicle) note(news station.Warning) Warning {
	v.mu.Lock()
	defer v.mu.Unlock()
	id := actionID(news.Action)
	w := v.live[id]
	w.ActionID, w.Time, w.Link, w.Topic = id, time.Now(), "", ""
	if news.Outcome != station.Expired {
		w.DENM, w.Area, w.ExpiresAt, w.Link = news.DENM, news.Area, news.Expires, LinkRadio
		w.Trust, w.Refusal = news.Packet.Verification.Trust.String(), news.Packet.Verification.Reason
		if w.Position, w.Located = den.Position(news.DENM); !w.Located {
			w.Position = geo.Position{}
		}
		if situation, ok := news.DENM.Denm.Situation.Get(); ok {
			w.Cause, w.SubCause = situation.EventType.Codes()
			w.Quality = int(situation.InformationQuality)
		}
		if !news.Packet.Radio {
			w.Link = LinkMQTT
			if i := slices.IndexFunc(v.arrivals[:], func(a arrival) bool { return a.packet == &news.Packet.Raw[0] }); i >= 0 {
				w.Topic = v.arrivals[i].topic
			}
		}
	}
	w.Status = statuses[news.Outcome]
	if w.Status == StatusNew || w.Status == StatusUpdated {
		v.live[id] = w
		v.queueAlerts(v.alerts.table.Put(w.DENM))
		return v.seen(w)
	}
	v.live[id] = w // for the alert that it ends
	v.queueAlerts(v.alerts.table.Remove(news.Action))
	delete(v.live, id)
	return w.seenFrom(v.fix)
}

var statuses = map[den.Outcome]Status{
	den.New: StatusNew, den.Updated: StatusUpdated, den.Cancelled: StatusCancelled,
	den.Negated: StatusCancelled, station.Expired: StatusExpired,
}
