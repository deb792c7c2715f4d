package router

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/test/testenv"
)

type fields map[string]string

func (f fields) with(others ...fields) fields {
	all := maps.Clone(f)
	for _, other := range others {
		maps.Copy(all, other)
	}
	return all
}

func TestTsharkReadsEveryPacketType(t *testing.T) {
	tshark := testenv.Program(t, "tshark")
	n := newNetwork(t, link.MediumConfig{})
	var pcap bytes.Buffer
	a := n.add(at(0, 0), func(c *Config) {
		c.Link, _ = link.NewRecorder(c.Link, &pcap, n.Virtual, nil)
		c.Address.StationType, c.Mobile, c.MIB.BeaconInterval, c.MIB.BeaconJitter = 5, true, time.Hour, 0
	})
	a.Move(Motion{Position: geo.Position{Latitude: -33.9, Longitude: -70.6}, Speed: 13.89, Heading: 359.94})
	a.sequence = 100
	n.Advance(0)

	// 8,095.5 days and 5 leap seconds since 2004, in milliseconds, modulo 2³².
	const timestamp = (8095*86400 + 43200 + 5) * 1000 % (1 << 32)
	common := fields{
		"geonw.bh.version": "1", "geonw.bh.nh": "1", "geonw.bh.reserved": "0x00", "geonw.bh.lt.mult": "6", "geonw.bh.lt.base": "2", "geonw.bh.rhl": "10",
		"geonw.ch.nh": "0", "geonw.ch.tc.buffer": "0", "geonw.ch.tc.offload": "0", "geonw.ch.tc.id": "0", "geonw.ch.flags.mob": "1", "geonw.ch.plength": "0", "geonw.ch.mhl": "10",
		"geonw.src_pos.addr.manual": "0", "geonw.src_pos.addr.type": "5", "geonw.src_pos.addr.country": "0", "geonw.src_pos.addr.mid": "02:00:00:00:00:01",
		"geonw.src_pos.tst": fmt.Sprint(timestamp), "geonw.src_pos.lat": "-339000000", "geonw.src_pos.long": "-706000000",
		"geonw.src_pos.pai": "1", "geonw.src_pos.speed": "1389", "geonw.src_pos.hdg": "3599",
		"_ws.malformed": "", "geonw.reserved_not_zero": "", "geonw.bogus_geonw_length": "", "geonw.position_oor": "", "geonw.rhl.ht_mhl": "",
	}
	oneHop := fields{"geonw.bh.rhl": "1", "geonw.ch.mhl": "1"}
	data := common.with(fields{"geonw.ch.nh": "2", "geonw.ch.plength": "7", "btpb.dstport": "4000", "btpb.dstportinf": "0x0009", "data.data": "696365"})
	sequence := 99
	next := func(kind string) fields {
		sequence++
		return fields{"geonw.ch.htype": kind, "geonw.seq_num": fmt.Sprintf("%#04x", sequence)}
	}
	want := []fields{common.with(oneHop, fields{"geonw.ch.htype": "0x10"})}
	send := func(q Request, expected fields) {
		q.BTP = cmp.Or(q.BTP, btp.Header{DestinationPort: 4000, DestinationPortInfo: 9})
		q.Payload = []byte("ice")
		a.send(q)
		want = append(want, expected)
	}
	send(Request{Type: geonet.SHB, Lifetime: 950 * time.Millisecond, TrafficClass: 2 | geonet.ChannelOffload},
		data.with(oneHop, fields{"geonw.ch.htype": "0x50", "geonw.bh.lt.mult": "19", "geonw.bh.lt.base": "0", "geonw.ch.tc.id": "2", "geonw.ch.tc.offload": "1"}))
	send(Request{Type: geonet.TSB, HopLimit: 7, BTP: btp.Header{Type: btp.A, DestinationPort: 4000, SourcePort: 4001}},
		data.with(next("0x51"), fields{"geonw.bh.rhl": "7", "geonw.ch.mhl": "7", "geonw.ch.nh": "1", "btpa.dstport": "4000", "btpa.srcport": "4001", "btpb.dstport": "", "btpb.dstportinf": ""}))
	for _, kind := range []geonet.Type{geonet.GAC, geonet.GBC} {
		for shape := range geo.Shape(3) {
			size := fields{"geonw.gxc.distancea": "500", "geonw.gxc.distanceb": "20", "geonw.gxc.angle": "45"}
			if shape == geo.Circle {
				size = fields{"geonw.gxc.radius": "500", "geonw.gxc.distanceb": "0", "geonw.gxc.angle": "0"}
			}
			send(Request{Type: kind, Area: geo.Area{Shape: shape, Center: geo.Position{Latitude: -33.8, Longitude: -70.5}, A: 500, B: 20, Azimuth: 45}},
				data.with(next(fmt.Sprintf("%#02x", int(kind)+int(shape))), size, fields{"geonw.gxc.latitude": "-338000000", "geonw.gxc.longitude": "-705000000"}))
		}
	}

	// The other station's own lookup tells where it is, so the GUC follows.
	other := geonet.LongPositionVector{Address: geonet.Address{StationType: 15, MID: geonet.MID{2, 0, 0, 0, 0, 9}}, Timestamp: 77, Point: geonet.Point{Latitude: 1, Longitude: -2}}
	send(Request{Type: geonet.GUC, Destination: other.Address},
		common.with(next("0x60"), fields{"geonw.ls_req.addr.mid": "02:00:00:00:00:09", "geonw.ls_req.addr.type": "15"}))
	question := geonet.Packet{Common: geonet.CommonHeader{Type: geonet.LSRequest}, Source: other, Sought: a.Address()}
	wire, _ := question.MarshalBinary()
	a.receive(link.Frame{Payload: wire})
	destination := fields{"geonw.dst_pos.addr.mid": "02:00:00:00:00:09", "geonw.dst_pos.addr.type": "15", "geonw.dst_pos.tst": "77", "geonw.dst_pos.lat": "1", "geonw.dst_pos.long": "-2"}
	want = append(want, data.with(next("0x20"), destination), common.with(next("0x61"), destination))

	command := exec.Command(tshark, "-r", "-", "-T", "json")
	for _, name := range slices.Sorted(maps.Keys(common.with(want...))) {
		command.Args = append(command.Args, "-e", name)
	}
	command.Stdin = &pcap
	output, err := command.Output()
	var frames []struct {
		Source struct{ Layers map[string][]string } `json:"_source"`
	}
	if err = cmp.Or(err, json.Unmarshal(output, &frames)); err != nil || len(frames) != len(want) {
		t.Fatalf("%d frames, want %d: %v", len(frames), len(want), err)
	}
	for i, frame := range frames {
		for name, value := range want[i] {
			if got := frame.Source.Layers[name]; value == "" && len(got) > 0 || value != "" && !slices.Equal(got, []string{value}) {
				t.Errorf("type %s: %s is %q, want %q", want[i]["geonw.ch.htype"], name, got, value)
			}
		}
	}
}
