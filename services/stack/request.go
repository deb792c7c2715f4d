package stack

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/store"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	maxRequestDepth = 32
	maxName         = 128
	// maxSensorEvents keeps one sensor that has gone wrong from using up the 65,536 sequence numbers.
	maxSensorEvents = 16384
	// maxReplicatedPlace keeps an event, with its former places, within NATS's
	// default max_payload of 1 MiB. One past that would fail every later commit.
	maxReplicatedPlace = 640 << 10
)

// refusal is an error that is not the request's own fault.
type refusal struct {
	outcome pb.Ack_Outcome
	error
}

func (r refusal) Unwrap() error { return r.error }

// onRequest acts on a message of stack/data at once, and acknowledges it when
// the event is both stored and published.
func (l *leader) onRequest(payload []byte) {
	r, err := parseRequest(payload)
	ack := &pb.Ack{RequestId: r.GetRequestId()}
	var e *event
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.open {
		return // the next leader may have it too, and must not be contradicted
	}
	if err == nil {
		e, ack.Outcome, err = l.apply(r)
	}
	if err != nil {
		l.acking.Go(func() { l.acknowledge(ack, err) })
		return
	}
	ack.StationId, ack.SequenceNumber = new(e.GetStationId()), new(e.GetSequenceNumber())
	ack.ReferenceTime, ack.Expiry = e.GetReferenceTime(), e.GetExpiry()
	stored, published := e.stored, e.published
	l.acking.Go(func() {
		err := stored.wait()
		if err != nil {
			err = refusal{pb.Ack_UNAVAILABLE, fmt.Errorf("the event was sent, but not stored: %w", err)}
		} else if err = published(l.ctx); err != nil {
			err = refusal{pb.Ack_UNAVAILABLE, fmt.Errorf("the event was stored, but may not be published: %w", err)}
		}
		if err == nil && e.GetTerminated() {
			l.retire(e)
		}
		l.acknowledge(ack, err)
		l.Log.Info("event", "event", e.GetRequest().GetId(), "sensor", e.GetRequest().GetSensor(),
			"key", den.Key(e.management.ActionId), "outcome", ack.GetOutcome().String())
	})
}

func parseRequest(payload []byte) (*pb.Request, error) {
	r := new(pb.Request)
	text, err := textfile.Decode(payload)
	if err == nil {
		err = protojson.UnmarshalOptions{RecursionLimit: maxRequestDepth}.Unmarshal(text, r)
	}
	if err != nil {
		// The sender should still learn which of its requests this answers.
		var known struct{ RequestID string }
		_ = json.Unmarshal(text, &known)
		cause := strings.TrimLeft(strings.TrimPrefix(err.Error(), "proto:"), " \u00a0")
		return &pb.Request{RequestId: fmt.Sprintf("%.128s", known.RequestID)}, fmt.Errorf("not the JSON of a request: %.300s", cause)
	}
	if max(len(r.GetId()), len(r.GetSensor()), len(r.GetRequestId())) > maxName {
		return r, fmt.Errorf("id, sensor and requestId: each is limited to %d bytes", maxName)
	}
	return r, nil
}

func (l *leader) acknowledge(ack *pb.Ack, err error) {
	if errors.Is(err, store.ErrDeposed) {
		l.metrics.drop("deposed") // the answer is the new leader's to give
		return
	}
	if ack.Ok = new(err == nil); err != nil {
		ack.Outcome, ack.Error = pb.Ack_INVALID, strings.ToValidUTF8(err.Error(), "?")
		if r, ok := errors.AsType[refusal](err); ok {
			ack.Outcome = r.outcome
		}
		l.warn("request refused", "request", ack.GetRequestId(), "outcome", ack.GetOutcome().String(), "error", err)
	}
	l.metrics.requests.WithLabelValues(strings.ToLower(ack.GetOutcome().String())).Inc()
	if payload, err := protojson.Marshal(ack); err == nil {
		l.tell(l.warnings, topic.Ack, payload)
	}
}

// apply carries out a request, and returns the event's latest revision.
func (l *leader) apply(r *pb.Request) (*event, pb.Ack_Outcome, error) {
	kind, reportedAt := r.GetRequestType(), r.GetReportedAt()
	if kind < pb.Request_TRIGGER || kind > pb.Request_TERMINATE {
		return nil, 0, fmt.Errorf("requestType: %d is not 0 (trigger), 1 (update) or 2 (terminate)", kind)
	}
	key, held, err := l.subject(r)
	if err != nil {
		return nil, 0, err
	}
	if kind == pb.Request_TERMINATE {
		return l.terminate(r, key, held)
	}
	now := l.Clock.Now()
	d, err := newDraft(r, now, float64(l.Settings.Get().Over10km))
	if err == nil && l.NATS != "" && proto.Size(d.where) > maxReplicatedPlace {
		err = fmt.Errorf("topics: with --nats they are limited to %d bytes as quadkeys; give an area", maxReplicatedPlace)
	} else if err == nil {
		err = l.outlet.admit(d.where)
	}
	switch live := held != nil && held.local() && !held.GetTerminated(); {
	case err != nil:
		return nil, 0, err
	case live:
		r.Id, r.Sensor = held.GetRequest().GetId(), held.GetRequest().GetSensor()
		if d.repeats(held, now) {
			l.confirm(held)
			return held, pb.Ack_UNCHANGED, nil
		}
		if before := held.management.DetectionTime; !before.Time().After(now.Add(maxAhead)) { // else the clock was wrong
			den.DetectedNoEarlier(d.denm, before)
		}
		den.Stamp(d.denm, l.id, held.management.ActionId, now, held.management.ReferenceTime)
		e, err := l.originate(d, held, reportedAt)
		return e, pb.Ack_UPDATED, err
	case kind == pb.Request_UPDATE:
		return nil, 0, refusal{pb.Ack_NOT_FOUND, errors.New("no live event of this station has that id or actionID")}
	}
	e, err := l.trigger(d, key, reportedAt)
	return e, pb.Ack_CREATED, err
}

// subject returns the actionID that a request states, if it does, and the event that it is about.
func (l *leader) subject(r *pb.Request) (*store.Key, *event, error) {
	action := r.GetManagementContainer().GetActionId()
	if action == nil || action.SequenceNumber == nil {
		if r.GetId() == "" && r.GetRequestType() != pb.Request_TRIGGER {
			return nil, nil, errors.New("managementContainer.actionID.sequenceNumber: missing; give it or the event's id")
		}
		return nil, l.table.byName[name{r.GetSensor(), r.GetId()}], nil
	}
	if action.GetSequenceNumber() > math.MaxUint16 {
		return nil, nil, fmt.Errorf("managementContainer.actionID.sequenceNumber: %d is outside 0 to 65535", action.GetSequenceNumber())
	}
	key := store.Key{Station: uint32(l.id), Sequence: uint16(action.GetSequenceNumber())}
	if action.StationId != nil {
		key.Station = action.GetStationId()
	}
	return &key, l.table.byKey[key], nil
}

// trigger starts an event, under key if one is given.
func (l *leader) trigger(d *draft, key *store.Key, reportedAt int64) (*event, error) {
	if most := l.Settings.Get().MaxEvents; len(l.table.byKey) >= most {
		return nil, refusal{pb.Ack_LIMIT, fmt.Errorf("max-events: the limit of %d events is reached; a cancelled one counts until its validity ends", most)}
	}
	if sensor := d.request.GetSensor(); sensor != "" && l.table.bySensor[sensor] >= maxSensorEvents {
		return nil, refusal{pb.Ack_LIMIT, fmt.Errorf("sensor: the limit of %d events for one sensor is reached; a cancelled one counts until its validity ends", maxSensorEvents)}
	}
	if other := l.table.byName[name{d.request.GetSensor(), d.request.GetId()}]; other != nil && !other.GetTerminated() {
		return nil, errors.New("id: a live event with another actionID has it")
	}
	allotted := key == nil
	var count uint64
	if allotted {
		var err error
		count, err = den.NextFree(l.journal.next(), func(n its.SequenceNumber) bool {
			return l.table.byKey[store.Key{Station: uint32(l.id), Sequence: uint16(n)}] != nil
		})
		if err != nil {
			return nil, refusal{pb.Ack_LIMIT, err}
		}
		if err := l.journal.reserve(count); err != nil {
			return nil, refusal{pb.Ack_UNAVAILABLE, err}
		}
		key = &store.Key{Station: uint32(l.id), Sequence: uint16(count)}
	}
	held, after := l.table.byKey[*key], its.TimestampIts(0)
	if held != nil {
		after = its.TimestampIts(held.GetReferenceTime())
	}
	if d.request.GetId() == "" {
		d.request.Id = key.String()
	}
	den.Stamp(d.denm, l.id, key.ActionID(), l.Clock.Now(), after)
	e, err := l.originate(d, held, reportedAt)
	if err == nil && allotted {
		l.journal.spend(count)
	}
	return e, err
}

// terminate cancels an event of this station, or negates one of another.
func (l *leader) terminate(r *pb.Request, key *store.Key, held *event) (*event, pb.Ack_Outcome, error) {
	reportedAt := r.GetReportedAt()
	if held == nil && key != nil {
		held = l.heard(*key)
	}
	if held == nil || held.GetTerminated() && !held.local() {
		return nil, 0, refusal{pb.Ack_NOT_FOUND, errors.New("no live event has that id or actionID")}
	}
	var err error
	if held.GetTerminated() { // the first answer may have been lost
		l.confirm(held)
	} else if held, err = l.end(held, reportedAt); err != nil {
		return nil, 0, err
	}
	if held.management.Termination.Value == its.TerminationIsNegation {
		return held, pb.Ack_NEGATED, nil
	}
	return held, pb.Ack_CANCELLED, nil
}

// end sends the termination of an event, which stands in its place until its validity ends.
func (l *leader) end(held *event, reportedAt int64) (*event, error) {
	request, station := held.GetRequest(), held.management.ActionId.OriginatingStationId
	if !held.local() {
		request, station = &pb.Request{Id: held.key().String()}, l.id
	}
	last := held.management
	last.ReferenceTime, last.StationType = its.TimestampIts(held.GetReferenceTime()), den.RoadsideUnit
	return l.originate(&draft{den.Terminate(last, station, l.Clock.Now(), held.expiry()), held.GetPlace(), request}, held, reportedAt)
}

// retire frees the id of an event whose termination is certain.
func (l *leader) retire(e *event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.table.byName[nameOf(e.Event)] == e {
		delete(l.table.byName, nameOf(e.Event))
	}
}
