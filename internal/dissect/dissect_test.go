package dissect_test

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/dissect"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
)

const denm = "020100000007c400000003800094968a6eb10525a29bac4502b1ec07209474cffffffe11dbba1f41e017800000"

func packet(kind geonet.Type, transport btp.Header, message string) geonet.Packet {
	p := geonet.Packet{
		Basic:          geonet.BasicHeader{Version: 1, Lifetime: geonet.LifetimeOf(150 * time.Millisecond), RemainingHopLimit: 9},
		Common:         geonet.CommonHeader{NextHeader: geonet.NextHeader(transport.Type), Type: kind, MaxHopLimit: 10},
		SequenceNumber: 5,
		Area:           geonet.Area{Shape: geonet.Ellipse, Center: geonet.Point{Latitude: 445000000, Longitude: -3}, A: 200, B: 50, Angle: 90},
		Destination:    geonet.ShortPositionVector{Address: geonet.Address{MID: geonet.MID{5: 2}}, Timestamp: 8},
		Sought:         geonet.Address{StationType: 5, MID: geonet.MID{5: 3}},
	}
	if transport.Type != 0 {
		p.Payload = append(must(transport.AppendBinary(nil)), must(hex.DecodeString(message))...)
	}
	return p
}

func inHex(p geonet.Packet) string { return hex.EncodeToString(must(p.MarshalBinary())) }

func port(n uint16) btp.Header { return btp.Header{Type: btp.B, DestinationPort: n} }

func samples() map[string]string {
	return map[string]string{
		inHex(packet(geonet.GAC, port(2002), denm)):                                      `"area":{"shape":"ellipse","latitude":44.5,"longitude":-3e-7,"a":200,"b":50,"angle":90}}`,
		inHex(packet(geonet.GBC, port(2002), denm)):                                      `"type":"denm","message":{"header":{"protocolVersion":2,"messageId":1,"stationId":7}`,
		inHex(packet(geonet.GUC, btp.Header{Type: btp.A, DestinationPort: 9}, "c0ffee")): `"btp":{"type":"btp-a","destinationPort":9,"sourcePort":0},"type":"unknown","bytes":"c0ffee"}`,
		inHex(packet(geonet.LSReply, btp.Header{}, "")):                                  `"destination":{"mid":"00:00:00:00:00:02","stationType":0,"manual":false,"timestamp":8,`,
		inHex(packet(geonet.LSRequest, btp.Header{}, "")):                                `"sought":{"mid":"00:00:00:00:00:03","stationType":5,"manual":false}}}`,
		inHex(packet(geonet.SHB, port(2006), "020600000009ff")):                          `"type":"ivim","header":{"protocolVersion":2,"messageId":6,"stationId":9},"bytes":"020600000009ff","note":"there is no codec for message id 6 (ivim)"}`,
		inHex(packet(geonet.SHB, port(2009), "010e00000009ff")):                          `"note":"there is no codec for cpm in protocolVersion 1 (TR 103 562)"}`,
		inHex(packet(geonet.SHB, port(2004), "020400000009ff")):                          `"bytes":"020400000009ff","error":"spat`,
		"020600000009ff": `"type":"ivim","note":"there is no codec for message id 6 (ivim)","error":"this is a bare message, not a packet: add --uper"}`,
		inHex(packet(geonet.TSB, port(2002), denm[:60])): `"error":"denm.management: the data ends too soon"}`,
		inHex(packet(geonet.TSB, port(2001), denm)):      `"error":"header.messageId: 1 (denm) is not 2 (cam)"}`,
		"12001a01 0280": `"security":{"version":2},"bytes":"0280","error":"security envelope version 2 (TS 103 097 v1.2.1) is not supported"}`,
		denm:            `{"frame":1,"type":"denm","error":"this is a bare message, not a packet: add --uper"}`,
	}
}

func TestLines(t *testing.T) {
	for input, want := range samples() {
		var out strings.Builder
		err := dissect.Decode(&out, strings.NewReader(input), dissect.Options{})
		if !strings.Contains(out.String(), want) || (err != nil) != strings.Contains(want, `"error"`) {
			t.Errorf("%s%v\nwant %s", &out, err, want)
		}
	}
}

func TestVerifyNamesTheStateOfTheChain(t *testing.T) {
	dir := t.TempDir()
	must(security.InitLab(dir, security.TicketRequest{}, time.Now()))
	signer := must(security.Load(t.Context(), security.Config{Dir: dir}))
	p := packet(geonet.GBC, port(2002), denm)
	p.Envelope = must(signer.Sign(nil, must(p.AppendBody(nil)), router.Subject{Port: 2002, Payload: p.Payload[btp.HeaderLen:]}))
	p.Basic.Secured = true
	for pki, want := range map[string]string{dir: "trusted", "": "unknown-issuer"} {
		if d := decode(t, []byte(inHex(p)), dissect.Options{Verify: true, PKI: pki})[0]; d.Signature != "valid" || d.Chain != want || d.Type != "denm" {
			t.Errorf("%+v, want %s", d, want)
		}
	}
}

func TestDecodeAnswersALiveStreamAtOnce(t *testing.T) {
	in, feed := io.Pipe()
	answers, out := io.Pipe()
	go func() { out.CloseWithError(dissect.Decode(out, in, dissect.Options{UPER: true})) }()
	defer feed.Close()
	lines := bufio.NewReader(answers)
	for range 2 {
		must(io.WriteString(feed, denm+"\n"))
		if line := must(lines.ReadString('\n')); !strings.Contains(line, `"type":"denm"`) {
			t.Error(line)
		}
	}
}

func TestEncode(t *testing.T) {
	d := decode(t, []byte(denm), dissect.Options{UPER: true})[0]
	jer, line, indented := string(d.Message), string(must(json.Marshal(d))), string(must(json.MarshalIndent(d.Message, "", "\t")))
	for _, c := range []struct {
		input    string
		messages int
		fault    string
	}{
		{"", 0, ""},
		{"\ufeff# a comment {\r\n" + jer + "\r\n\r\n" + line + indented, 3, ""},
		{"[" + jer + ",\n" + indented + "]", 2, ""},
		{jer + "\n\n" + strings.Replace(indented, "445003200", "910000000", 1) + jer, 1, "line 3: denm.management.eventPosition.latitude: 910000000 is outside"},
		{strings.Replace(jer, `"messageId":1`, `"messageId":2`, 1), 0, "line 1: header.messageId: 2 (cam) is not 1 (denm)"},
		{jer + "\n" + jer[:50], 1, "line 2: the object that starts here is never closed"},
		{`{"latitude": "}"}`, 0, "line 1: expected a message in JER"},
		{"// by hand\n{\n\"header\": {},\n}", 0, "line 4: invalid character '}'"},
		{`{"header":{"protocolVersion":2,"messageId":6,"stationId":9},"ivi":{}}`, 0, "line 1: there is no codec for message id 6 (ivim)"},
		{denm, 0, "line 1: expected a JSON object"},
		{strings.Repeat("{", 5<<20), 0, "line 1: the object is longer than"},
	} {
		var out strings.Builder
		err := dissect.Encode(&out, strings.NewReader(c.input))
		if out.String() != strings.Repeat(denm+"\n", c.messages) || (err == nil) != (c.fault == "") || err != nil && !strings.HasPrefix(err.Error(), c.fault) {
			t.Errorf("%.40q: %s%v", c.input, &out, err)
		}
	}
}

func FuzzPacket(f *testing.F) {
	for input := range samples() {
		f.Add(must(hex.DecodeString(strings.ReplaceAll(input, " ", ""))))
	}
	f.Add(must(hex.DecodeString("12001a01038100400380010040012400000000000000018011223344556677888080" + strings.Repeat("01", 64))))
	inspector := must(security.NewInspector(""))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, d := range []dissect.Dissection{dissect.Packet(data, inspector), dissect.Message(data)} {
			line, err := json.Marshal(d)
			if err == nil && d.Message != nil {
				err = dissect.Encode(io.Discard, bytes.NewReader(d.Message))
			}
			if err != nil {
				t.Fatalf("%s: %v", line, err)
			}
		}
	})
}
