package security

import (
	"bytes"
	"cmp"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

var (
	noon    = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	bologna = geo.Position{Latitude: 44.49596, Longitude: 11.32422}
	elche   = geo.Position{Latitude: 38.2669, Longitude: -0.6983}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// lab is a PKI, and the clock of its stations.
type lab struct {
	t     testing.TB
	dir   string
	clock *clock.Virtual
	log   bytes.Buffer
}

func newLab(t testing.TB, curve string) *lab {
	l := &lab{t: t, dir: t.TempDir(), clock: clock.NewVirtual(noon)}
	must(InitLab(l.dir, TicketRequest{Curve: curve}, noon))
	return l
}

func (l *lab) folder(request TicketRequest) string {
	dir := l.t.TempDir()
	must(IssueTicket(l.dir, dir, request, l.clock.Now()))
	return dir
}

func (l *lab) load(dir string) *Entity {
	return must(Load(l.t.Context(), Config{Dir: dir, Signs: true, Clock: l.clock, Log: slog.New(slog.NewTextHandler(&l.log, nil))}))
}

func (l *lab) station(request TicketRequest) *Entity { return l.load(l.folder(request)) }

func (l *lab) credential(name string) *credential {
	c := must(ParseCertificate(must(os.ReadFile(filepath.Join(l.dir, name+".cert")))))
	return &credential{Certificate: c, private: must(parseKey(must(os.ReadFile(filepath.Join(l.dir, name+".key"))), c))}
}

// ticket issues one that IssueTicket would not: edit may change anything.
func (l *lab) ticket(issuer *credential, edit func(*ieee1609.ToBeSignedCertificate)) *ticket {
	fields := must(TicketRequest{}.fields(noon))
	edit(&fields)
	c := must(issue(fields, curves[0], cmp.Or(issuer, l.credential("authority"))))
	return &ticket{Certificate: c.Certificate, private: c.private}
}

// outgoing is a packet before it is signed.
type outgoing struct {
	body  []byte
	about router.Subject
}

func packetOf(kind geonet.Type, port uint16, message []byte) outgoing {
	p := geonet.Packet{Common: geonet.CommonHeader{NextHeader: geonet.BTPB, Type: kind, MaxHopLimit: 1}}
	p.Source.Point, p.Area = geonet.PointOf(bologna), geonet.Area{Center: geonet.PointOf(bologna), A: 200}
	p.Payload = append(must(btp.Header{Type: btp.B, DestinationPort: port}.AppendBinary(nil)), message...)
	return outgoing{must(p.AppendBody(nil)), router.Subject{Port: port, Payload: message, Position: bologna}}
}

func denm(cause its.CauseCodeType) outgoing {
	d := its.DENM{Header: its.NewHeader(its.MessageIdDenm, 4711)}
	d.Denm.Management.EventPosition = its.NewReferencePosition(bologna.Latitude, bologna.Longitude)
	d.Denm.Situation.Set(its.SituationContainer{EventType: its.NewCause(cause, 0)})
	d.Denm.Location.Set(its.LocationContainer{DetectionZonesToEventPosition: its.Traces{nil}})
	return packetOf(geonet.GBC, btp.PortDENM, must(d.AppendUPER(nil)))
}

func cam(special its.SpecialVehicleContainerChoice) outgoing {
	c := its.CAM{Header: its.NewHeader(its.MessageIdCam, 4712)}
	parameters := &c.Cam.CamParameters
	parameters.BasicContainer.ReferencePosition = its.NewReferencePositionWithConfidence(bologna.Latitude, bologna.Longitude)
	parameters.HighFrequencyContainer.Choice = its.HighFrequencyContainerRsuContainerHighFrequency
	if special != 0 {
		parameters.SpecialVehicleContainer.Set(its.SpecialVehicleContainer{Choice: special})
	}
	return packetOf(geonet.SHB, btp.PortCAM, must(c.AppendUPER(nil)))
}

func (o outgoing) signedBy(e *Entity) []byte { return must(e.Sign(nil, o.body, o.about)) }

// sealedBy signs with none of Sign's checks, as a faulty station would.
func (o outgoing) sealedBy(t *ticket, psid ieee1609.Psid, at time.Time) []byte {
	where := locationOf(o.about.Position)
	return must(t.seal(nil, o.body, &ieee1609.HeaderInfo{
		Psid: psid, GenerationTime: ieee1609.Some(time64(at)),
		GenerationLocation: ieee1609.Some(ieee1609.ThreeDLocation{Latitude: where.Latitude, Longitude: where.Longitude}),
	}, true))
}

// outcome is "verified", "unsigned" or the reason of the refusal.
func outcome(e *Entity, secured []byte) string {
	_, v := e.Verify(secured)
	return cmp.Or(v.Reason, v.Trust.String())
}

func signedData(secured []byte) *ieee1609.SignedData {
	var e Envelope
	if err := e.Parse(secured); err != nil {
		panic(err)
	}
	return e.Signed()
}
