package security

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

func TestEachCurveSignsAndVerifies(t *testing.T) {
	for _, c := range curves {
		l := newLab(t, c.name)
		sender, receiver := l.station(TicketRequest{Curve: c.name}), l.station(TicketRequest{})
		for _, o := range []outgoing{denm(94), cam(0), cam(0), packetOf(geonet.SHB, btp.PortIVIM, nil), packetOf(geonet.SHB, 5000, nil)} {
			withChecksum := append(o.signedBy(sender), 1, 2, 3, 4)
			body, v := receiver.Verify(withChecksum)
			ticket := sender.folder.Load().tickets[0]
			want := router.Verification{Trust: router.Verified, Certificate: ticket.ID, Expires: ticket.NotAfter, Generated: fromTime64(time64(sender.config.Clock.Now()))}
			if v != want || !bytes.Equal(body, o.body) {
				t.Errorf("%s, port %d: %+v", c.name, o.about.Port, v)
			}
		}
	}
}

func TestEachRefusalHasItsReason(t *testing.T) {
	l := newLab(t, "")
	type fields = ieee1609.ToBeSignedCertificate
	plain := l.ticket(nil, func(*fields) {})
	request := func(r TicketRequest) *ticket { return l.ticket(nil, func(f *fields) { *f = must(r.fields(noon)) }) }
	region := func(r ieee1609.GeographicRegion) *ticket {
		return l.ticket(nil, func(f *fields) { f.Region = ieee1609.Some(r) })
	}
	corner := func(north, east float64) ieee1609.TwoDLocation {
		return locationOf(geo.Position{Latitude: north, Longitude: east})
	}
	box := func(west, east float64) *ticket {
		return region(ieee1609.GeographicRegion{Choice: ieee1609.GeographicRegionRectangularRegion,
			RectangularRegion: ieee1609.SequenceOfRectangularRegion{{NorthWest: corner(45, west), SouthEast: corner(44, east)}}})
	}
	triangle := func(tip float64) *ticket {
		return region(ieee1609.GeographicRegion{Choice: ieee1609.GeographicRegionPolygonalRegion,
			PolygonalRegion: ieee1609.PolygonalRegion{corner(44, 10), corner(44, 12), corner(45, tip)}})
	}
	country := func(code ieee1609.Uint16) *ticket {
		return region(ieee1609.GeographicRegion{Choice: ieee1609.GeographicRegionIdentifiedRegion,
			IdentifiedRegion: ieee1609.SequenceOfIdentifiedRegion{{Choice: ieee1609.IdentifiedRegionCountryOnly, CountryOnly: code}}})
	}
	// under returns a ticket for roadworks from a second authority, which edit limits.
	receiverDir := l.folder(TicketRequest{})
	under := func(name string, edit func(*fields)) *ticket {
		f := authorityFields(name, 1, noon)
		edit(&f)
		authority := must(issue(f, curves[0], l.credential("root")))
		check(t, os.WriteFile(filepath.Join(receiverDir, name+".oer"), authority.Bytes(), 0o600))
		return l.ticket(authority, func(f *fields) {
			f.AppPermissions.Value = must(TicketRequest{Causes: []its.CauseCodeType{3}}.fields(noon)).AppPermissions.Value[1:2]
		})
	}
	masked := func(mask byte) func(*fields) {
		return func(f *fields) {
			f.CertIssuePermissions.Value[0].SubjectPermissions = ieee1609.SubjectPermissions{
				Choice: ieee1609.SubjectPermissionsExplicit,
				Explicit: ieee1609.SequenceOfPsidSspRange{{Psid: psidDENM, SspRange: ieee1609.Some(ieee1609.SspRange{
					Choice:         ieee1609.SspRangeBitmapSspRange,
					BitmapSspRange: ieee1609.BitmapSspRange{SspValue: []byte{1, 0, 0, 0}, SspBitmask: []byte{0xFF, mask, 0, 0}},
				})}},
			}
		}
	}
	roadworks := request(TicketRequest{Causes: []its.CauseCodeType{3, 7}})
	ordinaryCar := l.ticket(nil, func(f *fields) {
		f.AppPermissions.Value = f.AppPermissions.Value[:1]
		f.AppPermissions.Value[0].Ssp.Value.BitmapSsp = []byte{1, 0, 0}
	})
	stranger := newLab(t, "")
	impostor := stranger.credential("authority")
	impostor.Certificate = l.credential("authority").Certificate
	root := l.credential("root")
	warning := func(by *ticket) []byte { return denm(3).sealedBy(by, psidDENM, noon) }
	tampered := warning(plain)
	tampered[20] ^= 1

	cases := []struct {
		name    string
		secured []byte
		want    string
	}{
		{"plain", warning(plain), "verified"},
		{"changed", tampered, ReasonBadSignature},
		{"cut short", warning(plain)[:100], ReasonMalformed},
		{"version 2", []byte{2, 0, 0}, ReasonUnsupported},
		{"no signature", []byte{3, 0x80, 1, 0}, "unsigned"},
		{"no DENM inside", packetOf(geonet.GBC, btp.PortDENM, []byte{2, 1}).sealedBy(plain, psidDENM, noon), ReasonMalformed},
		{"no location", must(plain.seal(nil, denm(3).body, &ieee1609.HeaderInfo{Psid: psidDENM, GenerationTime: ieee1609.Some(time64(noon))}, true)), ReasonMalformed},

		{"another PKI", denm(3).signedBy(stranger.station(TicketRequest{})), ReasonUntrusted},
		{"our authority's name, another key", warning(l.ticket(impostor, func(*fields) {})), ReasonUntrusted},
		{"signed by the root itself", warning(&ticket{Certificate: root.Certificate, private: root.private}), ReasonUnauthorised},
		{"ticket straight from the root", warning(l.ticket(root, func(*fields) {})), ReasonUnauthorised},

		{"expired", warning(request(TicketRequest{Start: noon.Add(-2 * time.Hour), Validity: time.Hour})), ReasonExpired},
		{"expired since", denm(3).sealedBy(request(TicketRequest{Start: noon.Add(-61 * time.Minute), Validity: time.Hour}), psidDENM, noon.Add(-2*time.Minute)), ReasonExpired},
		{"not yet valid", warning(request(TicketRequest{Start: noon.Add(time.Minute)})), ReasonNotYetValid},
		{"authority expired", warning(under("old", func(f *fields) { f.ValidityPeriod = periodOf(noon.Add(-day), time.Hour) })), ReasonExpired},

		{"cause allowed", warning(roadworks), "verified"},
		{"cause of version 2 allowed", denm(7).sealedBy(roadworks, psidDENM, noon), "verified"},
		{"cause not allowed", denm(94).sealedBy(roadworks, psidDENM, noon), ReasonUnauthorised},
		{"cause with no bit, limited ticket", denm(20).sealedBy(roadworks, psidDENM, noon), ReasonUnauthorised},
		{"cause with no bit, full ticket", denm(20).sealedBy(plain, psidDENM, noon), "verified"},
		{"car's CAM", cam(0).sealedBy(ordinaryCar, psidCAM, noon), "verified"},
		{"car as an ambulance", cam(its.SpecialVehicleContainerEmergencyContainer).sealedBy(ordinaryCar, psidCAM, noon), ReasonUnauthorised},
		{"ambulance", cam(its.SpecialVehicleContainerEmergencyContainer).sealedBy(plain, psidCAM, noon), "verified"},
		{"car's DENM", warning(ordinaryCar), ReasonUnauthorised},
		{"DENM called a beacon", denm(94).sealedBy(roadworks, psidManagement, noon), ReasonUnauthorised},
		{"authority may grant the cause", warning(under("wide", masked(0xDF))), "verified"},
		{"authority may not", warning(under("narrow", masked(0x20))), ReasonUnauthorised},

		{"in the circle", warning(request(TicketRequest{Center: geo.Destination(bologna, 90, 990), Radius: 1000})), "verified"},
		{"outside the circle", warning(request(TicketRequest{Center: geo.Destination(bologna, 90, 1010), Radius: 1000})), ReasonOutOfRegion},
		{"in the box", warning(box(11, 12)), "verified"},
		{"box over the antimeridian", warning(box(12, 11)), ReasonOutOfRegion},
		{"in the polygon", warning(triangle(11.3)), "verified"},
		{"outside the polygon", warning(triangle(10)), ReasonOutOfRegion},
		{"our country", warning(country(380)), "verified"},
		{"another country", warning(country(724)), ReasonOutOfRegion},
		{"outside the authority's region", warning(under("spain", func(f *fields) {
			f.Region = must(TicketRequest{Center: elche, Radius: 1000}.fields(noon)).Region
		})), ReasonOutOfRegion},

		{"CAM without leap seconds", cam(0).sealedBy(plain, psidCAM, noon.Add(-6900*time.Millisecond)), "verified"},
		{"stale CAM", cam(0).sealedBy(plain, psidCAM, noon.Add(-7100*time.Millisecond)), ReasonStale},
		{"old DENM", denm(3).sealedBy(request(TicketRequest{Start: noon.Add(-day)}), psidDENM, noon.Add(-10*time.Minute)), "verified"},
		{"stale CPM", packetOf(geonet.SHB, btp.PortCPM, []byte{2, 14}).sealedBy(plain, psidCPM, noon.Add(-7100*time.Millisecond)), ReasonStale},
		{"stale DENM", denm(3).sealedBy(request(TicketRequest{Start: noon.Add(-day)}), psidDENM, noon.Add(-606*time.Second)), ReasonStale},
		{"five seconds ahead", denm(3).sealedBy(plain, psidDENM, noon.Add(5*time.Second)), "verified"},
		{"from the future", denm(3).sealedBy(plain, psidDENM, noon.Add(time.Minute)), ReasonFuture},
	}
	receiver := must(Load(t.Context(), Config{Dir: receiverDir, Clock: l.clock, Countries: []uint16{380}}))
	counts := map[string]uint64{}
	for _, c := range cases {
		for range 2 { // the second time from the cache
			if got := outcome(receiver, c.secured); got != c.want {
				t.Errorf("%s: %s, want %s", c.name, got, c.want)
			}
			counts[c.want]++
		}
	}
	for _, reason := range reasons {
		if got := receiver.Counters()["refused_"+reason]; got != counts[reason] {
			t.Errorf("%s counted %d times, want %d", reason, got, counts[reason])
		}
	}
}

func TestCAMCarriesTheTicketOnceASecondAndOnRequest(t *testing.T) {
	l := newLab(t, "")
	a, b := l.station(TicketRequest{}), l.station(TicketRequest{})
	var whole []int
	for i := range 25 {
		if signedData(cam(0).signedBy(a)).Signer.Choice == ieee1609.SignerIdentifierCertificate {
			whole = append(whole, i)
		}
		l.clock.Advance(100 * time.Millisecond)
	}
	if !slices.Equal(whole, []int{0, 10, 20}) {
		t.Errorf("the ticket was in CAMs %v", whole)
	}
	outcome(a, denm(3).signedBy(b)) // a new neighbour is shown the ticket,
	cam(0).signedBy(a)              // but this CAM is lost
	var got []string
	for range 2 {
		got = append(got, outcome(b, cam(0).signedBy(a)), outcome(a, cam(0).signedBy(b)))
	}
	if want := []string{ReasonUnknownSigner, "verified", "verified", "verified"}; !slices.Equal(got, want) {
		t.Errorf("%v, want %v", got, want)
	}
}

func TestUnknownAuthorityIsAskedForAndLearned(t *testing.T) {
	for _, foreign := range []bool{false, true} {
		l := newLab(t, "")
		dir := l.folder(TicketRequest{})
		check(t, os.Remove(filepath.Join(dir, "authority.cert")))
		receiver, sender := l.load(dir), l.station(TicketRequest{})
		want := []string{ReasonUntrusted, "verified", "verified"}
		if foreign {
			other := newLab(t, "")
			other.clock = l.clock
			sender, want = other.station(TicketRequest{}), []string{ReasonUntrusted, ReasonUntrusted, ReasonUntrusted}
		}
		outcome(sender, denm(3).signedBy(receiver))
		var got []string
		for range 3 { // one CAM a second, as from a roadside unit
			got = append(got, outcome(receiver, cam(0).signedBy(sender)))
			outcome(sender, cam(0).signedBy(receiver))
			l.clock.Advance(time.Second)
		}
		if !slices.Equal(got, want) || sender.Counters()["certificates_supplied"] != 1 {
			t.Errorf("foreign root %t: %v, want %v; sender %v", foreign, got, want, sender.Counters())
		}
	}
}

func TestUntrustedSignersEvictNoTrustedOne(t *testing.T) {
	p := newPeers()
	p.keep(&signer{Certificate: &Certificate{ID: [8]byte{7: 1}}}, true)
	for i := range 3 * maxUntrusted {
		p.keep(&signer{Certificate: &Certificate{ID: [8]byte{byte(i), byte(i >> 8)}}}, false)
		p.want([8]byte{6: byte(i), 7: byte(i >> 8)})
	}
	if p.signer([8]byte{7: 1}) == nil || p.evicted() != 2*maxUntrusted || len(p.wanted) != maxRequests {
		t.Errorf("%d evicted, %d wanted", p.evicted(), len(p.wanted))
	}
}

// Some stations send keys uncompressed, and r as a point, yet hash the canonical form.
func TestUncompressedCertificateHasTheCanonicalDigest(t *testing.T) {
	l := newLab(t, "")
	sender := l.station(TicketRequest{})
	own := sender.folder.Load().tickets[0]
	fields, public := own.fields, must(own.key.Bytes())
	fields.ToBeSigned.VerifyKeyIndicator.VerificationKey.EcdsaNistP256 = ieee1609.EccP256CurvePoint{
		Choice: uncompressed, UncompressedP256: ieee1609.EccP256CurvePointUncompressedP256Value{X: [32]byte(public[1:]), Y: [32]byte(public[33:])},
	}
	r := &fields.Signature.Value.EcdsaNistP256Signature.RSig
	*r = point{oddY, r.XOnly[:]}.as256()
	secured := bytes.Replace(denm(3).signedBy(sender), own.Bytes(), must(fields.AppendOER(nil)), 1)
	if _, v := l.station(TicketRequest{}).Verify(secured); v.Trust != router.Verified || v.Certificate != own.ID || bytes.Contains(secured, own.Bytes()) {
		t.Errorf("%+v", v)
	}
}

func FuzzVerify(f *testing.F) {
	l := newLab(f, "")
	sender, receiver := l.station(TicketRequest{Center: bologna, Radius: 500}), l.station(TicketRequest{})
	signed := map[string]bool{}
	for _, o := range []outgoing{denm(94), cam(0), cam(0)} {
		f.Add(o.signedBy(sender))
		signed[string(o.body)] = true
	}
	f.Add(denm(94).signedBy(l.station(TicketRequest{Curve: "brainpoolP384r1"})))
	f.Add(l.credential("root").Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if body, v := receiver.Verify(data); v.Trust == router.Verified && !signed[string(body)] || body == nil && v.Trust == router.Verified {
			t.Fatalf("verified %x, which nobody signed", body)
		}
		if c, err := ParseCertificate(data); err == nil {
			c.describe(buildChain(c, receiver.folder.Load().authority), noon)
			if again, err := ParseCertificate(c.Bytes()); err != nil || again.ID != c.ID {
				t.Fatalf("the canonical form reads differently: %v", err)
			}
		}
	})
}
