package security

import (
	"bytes"
	"crypto/sha256"
	"encoding/asn1"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/test/testenv"
)

func TestTsharkReadsSignedMessages(t *testing.T) {
	tshark := testenv.Program(t, "tshark")
	l := newLab(t, "")
	e := l.station(TicketRequest{})
	id := e.folder.Load().tickets[0].ID
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	check(t, w.WriteFileHeader(2000, layers.LinkTypeEthernet))
	for i, o := range []outgoing{denm(94), cam(0), cam(0)} {
		if i == 2 {
			e.peers.want([8]byte{5: 0xAB, 6: 0xCD, 7: 0xEF})
			e.peers.owed = []*Certificate{l.credential("authority").Certificate}
		}
		frame := append([]byte{255, 255, 255, 255, 255, 255, 2, 0, 0, 0, 0, 1, 0x89, 0x47, 0x12, 0, 5, 1}, o.signedBy(e)...)
		check(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: noon, CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	command := exec.Command(tshark, "-r", "-", "-T", "fields", "-E", "occurrence=f", "-E", "separator=|")
	for _, field := range []string{
		"_ws.malformed", "ieee1609dot2.psid", "ieee1609dot2.generationTime", "ieee1609dot2.latitude", "ieee1609dot2.digest",
		"ieee1609dot2.HashedId3", "ieee1609dot2.name", "btpb.dstport", "geonw.src_pos.lat",
	} {
		command.Args = append(command.Args, "-e", field)
	}
	command.Stdin = bytes.NewReader(capture.Bytes())
	// 2026-06-01T12:00:00Z is 707,400,000 s of UTC, and five leap seconds, after 2004.
	want := "|37|707400005000000|444959600||||2002|444959600\n" +
		"|36|707400005000000|||||2001|444959600\n" +
		fmt.Sprintf("|36|707400005000000||%x|abcdef|tilecast lab authority|2001|444959600\n", id)
	if got := strings.ReplaceAll(string(must(command.Output())), "\r", ""); got != want {
		t.Errorf("tshark read\n%swant\n%s", got, want)
	}

	command = exec.Command(tshark, "-r", "-", "-V")
	command.Stdin = &capture
	tree := strings.ToLower(string(must(command.Output())))
	for _, want := range []string{"stationid: 4711", "stationaryvehicle", "stationid: 4712", "rsucontainerhighfrequency"} {
		if !strings.Contains(tree, want) {
			t.Errorf("tshark does not show %q", want)
		}
	}
}

// The test cuts the signed bytes, r and s out by position and hashes them itself,
// so that nothing of the package takes part in the check.
func TestOpenSSLVerifiesOurSignatures(t *testing.T) {
	openssl := testenv.Program(t, "openssl")
	for _, curve := range []string{"nistP256", "brainpoolP256r1"} {
		l := newLab(t, curve)
		read := func(name string) []byte { return must(os.ReadFile(filepath.Join(l.dir, name))) }
		run := func(args ...string) error {
			command := exec.Command(openssl, args...)
			command.Dir = l.dir
			if output, err := command.CombinedOutput(); err != nil {
				return fmt.Errorf("%s: openssl %v: %w: %s", curve, args, err, output)
			}
			return nil
		}
		verify := func(key string, data, signer, endsInSignature []byte) error {
			inner, outer := sha256.Sum256(data), sha256.Sum256(signer)
			digest, rs := sha256.Sum256(append(inner[:], outer[:]...)), endsInSignature[len(endsInSignature)-64:]
			signature := must(asn1.Marshal([]*big.Int{new(big.Int).SetBytes(rs[:32]), new(big.Int).SetBytes(rs[32:])}))
			check(t, os.WriteFile(filepath.Join(l.dir, "digest"), digest[:], 0o600))
			check(t, os.WriteFile(filepath.Join(l.dir, "signature"), signature, 0o600))
			return run("pkeyutl", "-verify", "-inkey", key, "-in", "digest", "-sigfile", "signature")
		}
		// The key is used as OpenSSL writes it back, in SEC 1.
		check(t, run("ec", "-in", "ticket.key", "-out", "sec1"))
		check(t, os.Rename(filepath.Join(l.dir, "sec1"), filepath.Join(l.dir, "ticket.key")))

		const signatureLen = 2 + 64
		root, authority, ticket := read("root.cert"), read("authority.cert"), read("ticket.cert")
		e := l.load(l.dir)
		for _, o := range []outgoing{denm(94), cam(0)} {
			secured := o.signedBy(e)
			data := secured[3 : len(secured)-signatureLen-len(ticket)-3]
			check(t, verify("ticket.key", data, ticket, secured))
			if verify("ticket.key", data[1:], ticket, secured) == nil {
				t.Error("OpenSSL accepts other data")
			}
		}
		check(t, verify("authority.key", ticket[12:len(ticket)-signatureLen], authority, ticket))
		check(t, verify("root.key", authority[12:len(authority)-signatureLen], root, authority))
		check(t, verify("root.key", root[5:len(root)-signatureLen], nil, root))
	}
}
