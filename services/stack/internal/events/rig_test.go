package events

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const station = 7

var (
	noon    = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)
	bologna = geo.Position{Latitude: 44.5, Longitude: 11.32}
	modena  = geo.Position{Latitude: 44.65, Longitude: 10.93}
)

// rig is a machine with a broker and a store that answer at once, unless they are held.
type rig struct {
	*testing.T
	m        *Machine
	config   Config
	settings Settings
	now      Time
	// out is all that the machine has asked for since clear.
	out Output

	holdBroker, holdStore bool
	unanswered            []*pb.Geocast
	write                 *Write
	writes                int
	buildErr              error

	state   State
	stored  map[Key]*pb.Event
	history []*pb.HistoryEntry
}

// newRig returns a leader that serves. Its options run first.
func newRig(t *testing.T, options ...func(*rig)) *rig {
	r := &rig{T: t, now: Time{noon, time.Hour}, stored: map[Key]*pb.Event{}, settings: Settings{Zoom: 15, MaxEvents: 100_000, Over10km: 20_000}}
	r.config = Config{
		StationID: station, DeadBand: 2, Vehicles: VehiclePolicy{Reach: 1000, Validity: time.Hour},
		Settings: func() Settings { return r.settings },
		Build: func(q router.Request) ([]byte, error) {
			if r.buildErr != nil {
				return nil, r.buildErr
			}
			return append([]byte(r.now.Steady.String()), q.Payload...), nil
		},
	}
	for _, option := range options {
		option(r)
	}
	r.restart()
	return r
}

func replicated(r *rig) { r.state.Term = 100 }

func withRadio(r *rig) { r.config.Radio = true }

func signing(r *rig) { r.settings.ResignAfter = 5 * time.Minute }

// load begins a new term on what is stored, without a broker.
func (r *rig) load() {
	r.Helper()
	if r.state.Term != 0 {
		r.state.PreviousTerm, r.state.Term = r.state.Term, r.state.Term+1
	}
	r.state.Events = slices.Collect(maps.Values(r.stored))
	r.write, r.unanswered, r.holdBroker, r.holdStore, r.out = nil, nil, false, false, Output{}
	var err error
	if r.m, err = New(r.config, r.state, r.now); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) connect() { r.m.Connected(r.now, "sender"); r.settle() }

func (r *rig) restart(remembered ...*pb.Remembered) {
	r.Helper()
	r.load()
	r.m.Recover(r.now, remembered)
	r.connect()
}

func (r *rig) clear() { r.out = Output{} }

// settle takes the machine's output, and answers it until there is no more.
func (r *rig) settle() {
	for {
		o, all := r.m.Take(), &r.out
		all.Geocasts, all.Unstored, all.Acks = append(all.Geocasts, o.Geocasts...), append(all.Unstored, o.Unstored...), append(all.Acks, o.Acks...)
		all.UplinkAcks, all.Transmit, all.Silence = append(all.UplinkAcks, o.UplinkAcks...), append(all.Transmit, o.Transmit...), append(all.Silence, o.Silence...)
		all.Relay, all.Shared, all.Mapped = append(all.Relay, o.Relay...), append(all.Shared, o.Shared...), append(all.Mapped, o.Mapped...)
		all.Counts = append(all.Counts, o.Counts...)
		r.unanswered = append(r.unanswered, slices.DeleteFunc(slices.Clone(o.Geocasts), func(g *pb.Geocast) bool { return g.GetSerial() == 0 })...)
		if o.Write != nil {
			if r.write != nil {
				r.Fatal("a second write begins before the first has ended")
			}
			r.write = o.Write
			r.writes++
		}
		switch {
		case !r.holdBroker && len(r.unanswered) > 0:
			r.m.Receipt(r.now, &pb.Receipt{Serial: r.nextSerial()})
		case !r.holdStore && r.write != nil:
			r.m.Written(r.now, r.commit())
		default:
			return
		}
	}
}

func (r *rig) nextSerial() uint64 {
	g := r.unanswered[0]
	r.unanswered = r.unanswered[1:]
	return g.GetSerial()
}

func (r *rig) commit() error {
	for key, e := range r.write.Events {
		if r.stored[key] = e; e == nil {
			delete(r.stored, key)
		}
	}
	r.state.Counts, r.history, r.write = r.write.Counts, append(r.history, r.write.History...), nil
	return nil
}

// receipt answers the oldest geocast.
func (r *rig) receipt(receipt *pb.Receipt) {
	receipt.Serial = r.nextSerial()
	r.m.Receipt(r.now, receipt)
	r.settle()
}

// written ends the write that is under way.
func (r *rig) written(err error) {
	if err == nil {
		_ = r.commit()
	}
	r.write = nil
	r.m.Written(r.now, err)
	r.settle()
}

func (r *rig) release() { r.holdBroker, r.holdStore = false, false; r.settle() }

func (r *rig) heartbeat() { r.m.Heartbeat(r.now); r.settle() }

// jump lets time pass with no tick.
func (r *rig) jump(d time.Duration) { r.now = Time{r.now.Wall.Add(d), r.now.Steady + d} }

// pass lets time pass, with a tick whenever the machine wants one.
func (r *rig) pass(d time.Duration) {
	end := r.now.Steady + d
	for ticks := 0; ; ticks++ {
		at, ok := r.m.NextTick()
		if !ok || at > end {
			break
		}
		if ticks > 5000 {
			r.Fatal("the machine wants ticks without end")
		}
		r.jump(max(0, at-r.now.Steady))
		r.m.Tick(r.now)
		r.settle()
	}
	r.jump(end - r.now.Steady)
}

func point(p geo.Position) *pb.EventPosition {
	return &pb.EventPosition{Latitude: new(int32(its.NewLatitude(p.Latitude))), Longitude: new(int32(its.NewLongitude(p.Longitude)))}
}

type change func(*pb.Request)

func at(p geo.Position) change {
	return func(q *pb.Request) { q.ManagementContainer.EventPosition = point(p) }
}

func east(metres float64) change { return at(geo.Destination(bologna, 90, metres)) }

func valid(seconds uint32) change {
	return func(q *pb.Request) { q.ManagementContainer.ValidityDuration = &seconds }
}

func subCause(n uint32) change {
	return func(q *pb.Request) { q.SituationContainer.EventType.SubCauseCode = n }
}

func action(stationID, sequence uint32) change {
	return func(q *pb.Request) {
		q.ManagementContainer.ActionId = &pb.ActionID{StationId: &stationID, SequenceNumber: &sequence}
	}
}

func update(q *pb.Request) { q.RequestType = pb.Request_UPDATE.Enum() }

func terminate(q *pb.Request) { q.RequestType = pb.Request_TERMINATE.Enum() }

func suppress(seconds uint32) change { return func(q *pb.Request) { q.Suppress = seconds } }

// plan counts from noon. A duration of 0 is left out.
func plan(from, until time.Duration) change {
	return func(q *pb.Request) {
		if from != 0 {
			q.StartsAt = noon.Add(from).UnixMilli()
		}
		if until != 0 {
			q.EndsAt = noon.Add(until).UnixMilli()
		}
	}
}

// zone is a zigzag that takes so many DENMs.
func zone(parts int) change {
	return func(q *pb.Request) {
		q.LocationContainer.Zone = new(pb.Path)
		for i := 1; i < 23*parts; i++ {
			q.LocationContainer.Zone.Points = append(q.LocationContainer.Zone.Points, point(geo.Destination(geo.Destination(bologna, 90, 50*float64(i)), 0, 20*float64(i%2))))
		}
	}
}

func hazard(id string, changes ...change) *pb.Request {
	q := &pb.Request{
		Id: id, Sensor: "lidar", ManagementContainer: &pb.Management{EventPosition: point(bologna), RelevanceDistance: new(uint32(2))},
		SituationContainer: &pb.Situation{EventType: &pb.Cause{CauseCode: 94}}, LocationContainer: new(pb.Location),
	}
	for _, c := range changes {
		c(q)
	}
	return q
}

// send returns the ack that follows a request at once, if any does.
func (r *rig) send(q *pb.Request) *pb.Ack {
	before := len(r.out.Acks)
	r.m.Request(r.now, proto.CloneOf(q))
	if r.settle(); len(r.out.Acks) > before {
		return r.out.Acks[len(r.out.Acks)-1]
	}
	return nil
}

// expect sends a request, and wants an outcome for it.
func (r *rig) expect(want pb.Ack_Outcome, id string, changes ...change) *pb.Ack {
	r.Helper()
	ack := r.send(hazard(id, changes...))
	if ack.GetOutcome() != want || ack.GetOk() != (want >= pb.Ack_CREATED && want <= pb.Ack_NEGATED) {
		r.Fatalf("%q: got %v, want %v", id, ack, want)
	}
	return ack
}

func (r *rig) invalid(mentions, id string, changes ...change) {
	r.Helper()
	if ack := r.expect(pb.Ack_INVALID, id, changes...); !strings.Contains(ack.GetError(), mentions) {
		r.Errorf("%q does not mention %q", ack.GetError(), mentions)
	}
}

// sent returns the geocasts that carry a warning.
func (r *rig) sent() []*pb.Geocast {
	return slices.DeleteFunc(slices.Clone(r.out.Geocasts), func(g *pb.Geocast) bool { return g.GetKey() == "" })
}

func (r *rig) last() *pb.Geocast {
	r.Helper()
	sent := r.sent()
	if len(sent) == 0 {
		r.Fatal("nothing was sent")
	}
	return sent[len(sent)-1]
}

func (r *rig) decode(g *pb.Geocast) *its.DENM {
	r.Helper()
	m, err := its.DecodeDENM(g.GetPayloads().GetUper())
	if err != nil {
		r.Fatal(err)
	}
	return m
}

// wantSent compares the warnings since the last call with a list such as "7/0 7/1x", where x marks a termination.
func (r *rig) wantSent(want string) {
	r.Helper()
	var got []string
	for _, g := range r.sent() {
		if got = append(got, g.GetKey()); g.GetTermination() {
			got[len(got)-1] += "x"
		}
	}
	if r.out.Geocasts = nil; strings.Join(got, " ") != want {
		r.Fatalf("sent %q, want %q", strings.Join(got, " "), want)
	}
}

// wantHistory compares the entries since the last call with a list such as "CREATED by lidar".
func (r *rig) wantHistory(want ...string) {
	r.Helper()
	var got []string
	for _, h := range r.history {
		got = append(got, h.GetChange().String()+" by "+h.GetActor())
	}
	if r.history = nil; !slices.Equal(got, want) {
		r.Fatalf("the history has %q, want %q", got, want)
	}
}

func (r *rig) list(q *pb.Query) (ids []string) {
	r.Helper()
	found, ok := r.m.Match(r.now, q)
	if !ok {
		r.Fatal("the machine does not know its events")
	}
	for _, e := range Page(q, found).GetEvents() {
		ids = append(ids, e.GetRequest().GetId())
	}
	return ids
}

func (r *rig) wantLive(ids ...string) { r.Helper(); same(r.T, "live", r.list(new(pb.Query)), ids) }

func (r *rig) counted(reason string) (n int) {
	for _, c := range r.out.Counts {
		if c.Reason == reason {
			n++
		}
	}
	return n
}

func (r *rig) wantFault(mentions string) {
	r.Helper()
	if err := r.m.Fault(r.now); (err == nil) != (mentions == "") || err != nil && !strings.Contains(err.Error(), mentions) {
		r.Fatalf("the fault is %v, want %q", err, mentions)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func same[T comparable](t *testing.T, what string, got, want []T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// after returns noon and a duration, in Unix milliseconds.
func after(d time.Duration) int64 { return noon.Add(d).UnixMilli() }

// carsDENM is a vehicle's warning, dated now.
func (r *rig) carsDENM(id its.StationId, sequence its.SequenceNumber, changes ...func(*its.ManagementContainer)) *its.DENM {
	m := den.NewDENM(bologna, its.NewCause(94, 2), geo.LessThan200m, r.now.Wall, 600)
	den.Stamp(m, id, its.ActionId{OriginatingStationId: id, SequenceNumber: sequence}, r.now.Wall, 0)
	m.Denm.Management.StationType = 5
	for _, c := range changes {
		c(&m.Denm.Management)
	}
	return m
}

// ending is the DENM by which a station ends m's event.
func (r *rig) ending(m *its.DENM, by its.StationId) *its.DENM {
	end := den.Terminate(m.Denm.Management, by, r.now.Wall, den.Expiry(m))
	end.Denm.Management.StationType = m.Denm.Management.StationType
	return end
}

func (r *rig) indication(m *its.DENM) router.Indication {
	r.Helper()
	uper, err := m.AppendUPER(nil)
	if err != nil {
		r.Fatal(err)
	}
	return router.Indication{Payload: uper, Raw: append([]byte(r.now.Steady.String()), uper...)}
}

// hear gives the machine another station's packet, and wants it counted under an outcome.
func (r *rig) hear(want string, p Packet) {
	r.Helper()
	i := len(r.out.Counts)
	r.m.Foreign(r.now, p)
	if r.settle(); len(r.out.Counts) == i || r.out.Counts[i].Reason != want {
		r.Fatalf("counted %+v, want %q", r.out.Counts[i:], want)
	}
}

func (r *rig) uplink(want, token string, m *its.DENM) {
	r.Helper()
	r.hear(want, FromUplink(r.indication(m), token, ""))
}
