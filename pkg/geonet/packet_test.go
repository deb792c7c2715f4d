package geonet_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	. "github.com/tilecast/tilecast/pkg/geonet" //nolint:revive // the tables name little else
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

type sample struct {
	name   string
	wire   []byte
	packet Packet
}

func samples() []sample {
	const sourceHex, otherHex, areaHex = " 9400020000000001 01020304 ffffffff 06b49d20 ff9c 0e0f ", " 3c21020000000002 ", " 00000005 fffffffa 01f4 0014 002d 0000 "
	source := LongPositionVector{Address{true, 5, 0, MID{2, 0, 0, 0, 0, 1}}, 0x01020304, Point{-1, 112500000}, true, -100, 3599}
	other := Address{StationType: 15, Country: 33, MID: MID{2, 0, 0, 0, 0, 2}}
	destination := ShortPositionVector{other, 9, Point{7, 8}}
	var all []sample
	add := func(name, wire string, kind Type, p Packet) {
		p.Basic.Lifetime, p.Basic.RemainingHopLimit = 0x1a, 9
		p.Common, p.Source, p.Payload = CommonHeader{BTPB, kind, StoreCarryForward | 1, true, 10}, source, []byte{0xab, 0xcd}
		if kind.MultiHop() {
			p.SequenceNumber = 0x1234
		}
		rest := "1 00 1a 09 20" + wire[:2] + "81 80 0002 0a 00" + wire[2:] + "abcd"
		all = append(all, sample{name + " version 0", unhex("0" + rest), p})
		p.Basic.Version = 1
		all = append(all, sample{name, unhex("1" + rest), p})
	}
	add("beacon", "10"+sourceHex, Beacon, Packet{})
	add("shb", "50"+sourceHex+"0102a000", SHB, Packet{MediaDependent: [4]byte{1, 2, 0xa0, 0}})
	add("tsb", "51 12340000"+sourceHex, TSB, Packet{})
	add("guc", "20 12340000"+sourceHex+otherHex+"00000009 00000007 00000008", GUC, Packet{Destination: destination})
	add("ls request", "60 12340000"+sourceHex+otherHex, LSRequest, Packet{Sought: other})
	add("ls reply", "61 12340000"+sourceHex+otherHex+"00000009 00000007 00000008", LSReply, Packet{Destination: destination})
	for digit, shape := range map[string]Shape{"0": Circle, "1": Rectangle, "2": Ellipse} {
		p := Packet{Area: Area{shape, Point{5, -6}, 500, 20, 45}}
		add("gac "+shape.String(), "3"+digit+"12340000"+sourceHex+areaHex, GAC, p)
		add("gbc "+shape.String(), "4"+digit+"12340000"+sourceHex+areaHex, GBC, p)
	}
	return all
}

func TestEveryType(t *testing.T) {
	for _, s := range samples() {
		t.Run(s.name, func(t *testing.T) {
			if wire, err := s.packet.MarshalBinary(); err != nil || !bytes.Equal(wire, s.wire) || s.packet.Len() != len(wire) {
				t.Errorf("wrote %x, %v\n want %x", wire, err, s.wire)
			}
			got := Packet{Sought: Address{Country: 1}, Envelope: []byte{1}} // must not survive
			padded := append(bytes.Clone(s.wire), 0xde, 0xad, 0xbe, 0xef)
			if err := got.UnmarshalBinary(padded); err != nil || !reflect.DeepEqual(got, s.packet) {
				t.Errorf("read %+v, %v\nwant %+v", got, err, s.packet)
			}
			if n := testing.AllocsPerRun(10, func() {
				_ = got.UnmarshalBinary(s.wire)
				_, _ = got.AppendBinary(padded[:0])
			}); n != 0 {
				t.Errorf("%v allocations", n)
			}
			for n := range s.wire {
				if err := got.UnmarshalBinary(s.wire[:n]); !errors.Is(err, ErrTruncated) {
					t.Errorf("the first %d bytes: %v", n, err)
				}
			}
		})
	}
}

func TestSecuredPacketKeepsItsEnvelope(t *testing.T) {
	s := samples()[3]
	wire := unhex("12 00 05 01 038100")
	var p Packet
	if err := p.UnmarshalBinary(wire); err != nil || !p.Basic.Secured || !bytes.Equal(p.Envelope, wire[4:]) {
		t.Fatalf("%+v, %v", p, err)
	}
	if err := p.UnmarshalBody(s.wire[4:]); err != nil || p.Source != s.packet.Source {
		t.Fatalf("%+v, %v", p, err)
	}
	p.Basic.RemainingHopLimit = 7
	if got, _ := p.MarshalBinary(); !bytes.Equal(got, unhex("12 00 05 07 038100")) {
		t.Errorf("forwarded as %x", got)
	}
}

func TestRefusals(t *testing.T) {
	s := samples()[1]
	for _, c := range []struct {
		at    int
		value byte
		want  error
	}{{0, 0x21, ErrVersion}, {0, 0x13, ErrHeaderType}, {5, 0x00, ErrHeaderType}, {5, 0x43, ErrHeaderType}, {5, 0x52, ErrHeaderType}, {8, 1, ErrTruncated}} {
		wire := bytes.Clone(s.wire)
		wire[c.at] = c.value
		if err := new(Packet).UnmarshalBinary(wire); !errors.Is(err, c.want) {
			t.Errorf("byte %d = %#x: %v, want %v", c.at, c.value, err, c.want)
		}
	}
	for field, spoil := range map[string]func(*Packet){
		"version":             func(p *Packet) { p.Basic.Version = 2 },
		"type":                func(p *Packet) { p.Common.Type = 0x41 },
		"next header":         func(p *Packet) { p.Common.NextHeader = 16 },
		"payload":             func(p *Packet) { p.Payload = make([]byte, 1<<16) },
		"speed":               func(p *Packet) { p.Source.Speed = 16384 },
		"source station type": func(p *Packet) { p.Source.Address.StationType = 32 },
		"sought country":      func(p *Packet) { p.Common.Type, p.Sought.Country = LSRequest, 1024 },
		"shape":               func(p *Packet) { p.Common.Type, p.Area.Shape = GBC, 3 },
	} {
		p := s.packet
		spoil(&p)
		if b, err := p.AppendBinary([]byte{1}); err == nil || !strings.Contains(err.Error(), field) || len(b) != 1 {
			t.Errorf("%s: %x, %v", field, b, err)
		}
	}
}

func TestLifetime(t *testing.T) {
	for d, want := range map[time.Duration]Lifetime{
		-time.Second: 0, 49 * time.Millisecond: 0, 950 * time.Millisecond: 19 << 2, time.Second: 0x05,
		3199 * time.Millisecond: 63 << 2, time.Minute: 0x1a, 65 * time.Second: 63<<2 | 1, 10 * time.Minute: 0x1b, 24 * time.Hour: 0xff,
	} {
		if got := LifetimeOf(d); got != want {
			t.Errorf("LifetimeOf(%v) = %#x (%v), want %#x", d, uint8(got), got.Duration(), uint8(want))
		}
	}
}

func TestTimestampWraps(t *testing.T) {
	if !Timestamp(3).After(1<<32-3) || Timestamp(1<<32-3).After(3) || Timestamp(3).After(3) {
		t.Error("the order is wrong across the wrap")
	}
}

func TestAreaOfHoldsTheArea(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		area := geo.Area{
			Shape:  geo.Shape(random.IntN(3)),
			Center: geo.Position{Latitude: float64(random.IntN(140) - 70), Longitude: float64(random.IntN(361) - 180)},
			A:      1 + 5000*random.Float64(), B: 1 + 100*random.Float64(), Azimuth: 360 * random.Float64(),
		}
		header, err := AreaOf(area)
		if err != nil || header.Angle > 359 {
			t.Fatalf("%+v became %+v, %v", area, header, err)
		}
		inner := area
		inner.A, inner.B = area.A-0.001, area.B-0.001
		for turn := 0.0; turn < 1; turn += 1.0 / 64 {
			if p := inner.Border(turn); !header.Geo().Contains(p) {
				t.Fatalf("%+v became %+v, which lacks %v", area, header, p)
			}
		}
	}
	exact := geo.Area{Shape: geo.Ellipse, Center: geo.Position{Latitude: 44.5, Longitude: 11.3}, A: 500, B: 20, Azimuth: 45}
	if got, err := AreaOf(exact); err != nil || !reflect.DeepEqual(got.Geo(), exact) {
		t.Errorf("whole numbers became %+v, %v", got, err)
	}
	if _, err := AreaOf(geo.NewCircle(exact.Center, 65536)); !errors.Is(err, ErrRange) {
		t.Errorf("65,536 m: %v", err)
	}
}

func FuzzPacket(f *testing.F) {
	for _, s := range samples() {
		f.Add(s.wire)
	}
	f.Add(unhex("12 00 05 01 038100"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var p, again Packet
		if p.UnmarshalBinary(wire) != nil {
			return
		}
		written, err := p.MarshalBinary()
		if err == nil {
			err = again.UnmarshalBinary(written)
		}
		if err != nil || len(written) > len(wire) || !reflect.DeepEqual(p, again) {
			t.Fatalf("%x became %x, %v", wire, written, err)
		}
	})
}
