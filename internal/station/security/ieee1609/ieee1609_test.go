package ieee1609_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
)

// signed is data signed by a digest, written by hand from X.696. Its header has
// a certificate request, and an addition from a later version.
var signed = "03 81 00  40 03 80 02 ABCD  C0 02 027F 0000000000000001  02 05 A0  05 0101 010203  02 EEEE" +
	"  80 1122334455667788  80 80" + strings.Repeat("01", 32) + strings.Repeat("02", 32)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func TestSignedData(t *testing.T) {
	var data ieee1609.Ieee1609Dot2Data
	rest, err := data.UnmarshalOER(unhex(signed + "FF"))
	if err != nil || !bytes.Equal(rest, []byte{0xFF}) {
		t.Fatal(rest, err)
	}
	toBeSigned := &data.Content.SignedData.TbsData
	text, err := toBeSigned.AppendJER(nil)
	if want := `{"payload":{"data":{"protocolVersion":3,"content":{"unsecuredData":"ABCD"}}},` +
		`"headerInfo":{"psid":639,"generationTime":1,"inlineP2pcdRequest":["010203"]}}`; err != nil || string(text) != want {
		t.Errorf("%s, %v", text, err)
	}
	if !bytes.Equal(toBeSigned.Raw, unhex(signed)[3:33]) {
		t.Errorf("the signed bytes are %X", toBeSigned.Raw)
	}
	again, err := data.AppendOER(nil)
	if want := unhex(strings.NewReplacer("05 A0", "06 80", "02 EEEE", "").Replace(signed)); err != nil || !bytes.Equal(again, want) {
		t.Errorf("%X, %v; want %X", again, err, want)
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"04 80 00":                         "protocolVersion: 4 is outside 3..3",
		"03 80 84 FFFFFFFF 00":             "content.unsecuredData: the data ends too soon",
		"03 82 04 7FFFFFFF":                "content.encryptedData.recipients[0]: the data ends too soon",
		"03 05":                            "content: not the tag of an alternative",
		strings.Repeat("03 81 00 40 ", 50): "nested too deeply",
	} {
		var data ieee1609.Ieee1609Dot2Data
		if _, err := data.UnmarshalOER(unhex(text)); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%.30s: %v, want %s", text, err, want)
		}
	}
}

func FuzzOER(f *testing.F) {
	f.Add(unhex(signed))
	certificate := "80 03 00 80 0102030405060708  58 81 03 6C6162 000000 0000 00000001 84 0010  80 00000001 00000002 0003" +
		"  0101 80 0125 81 03 02 01FF  0101 E0 80 0101 80 0124 82 04 0101 01FF 0102 01FF 80  80 80 82" + strings.Repeat("03", 32) +
		"  82 61 80" + strings.Repeat("04", 96)
	withCertificate := unhex(strings.Replace(signed, "80 1122334455667788", "81 0101"+certificate, 1))
	if _, err := new(ieee1609.Ieee1609Dot2Data).UnmarshalOER(withCertificate); err != nil {
		f.Fatal(err)
	}
	f.Add(withCertificate)
	f.Add(unhex("03 82 0101 80 0102030405060708 80 000102030405060708090A0B 01 FF"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var data, fromWire, fromText ieee1609.Ieee1609Dot2Data
		if _, err := data.UnmarshalOER(wire); err != nil {
			return
		}
		must := func(b []byte, err error) []byte {
			if err != nil {
				t.Fatal(err)
			}
			return b
		}
		text, canonical := must(data.AppendJER(nil)), must(data.AppendOER(nil))
		must(nil, fromText.UnmarshalJER(text))
		if len(must(fromWire.UnmarshalOER(canonical))) > 0 || !bytes.Equal(must(fromWire.AppendJER(nil)), text) || !bytes.Equal(must(fromText.AppendOER(nil)), canonical) {
			t.Fatalf("%s does not survive a round trip", text)
		}
	})
}
