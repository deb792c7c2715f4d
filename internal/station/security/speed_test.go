package security

import (
	"crypto/ecdsa"
	"crypto/rand"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
)

func BenchmarkSignDENM(b *testing.B) {
	e, o, buffer := newLab(b, "").station(TicketRequest{}), denm(94), make([]byte, 0, 1500)
	b.ReportAllocs()
	for b.Loop() {
		must(e.Sign(buffer, o.body, o.about))
	}
}

// BenchmarkVerify takes turns with the bare ECDSA verification, and reports the ratio.
func BenchmarkVerify(b *testing.B) {
	l := newLab(b, "")
	sender, receiver := l.station(TicketRequest{}), l.station(TicketRequest{})
	key, digest := sender.folder.Load().tickets[0].private, make([]byte, 32)
	digest[0] = 1
	signature := must(ecdsa.SignASN1(rand.Reader, key, digest))
	outcome(receiver, cam(0).signedBy(sender))
	for name, secured := range map[string][]byte{"DENM": denm(94).signedBy(sender), "CAM": cam(0).signedBy(sender)} {
		b.Run(name, func(b *testing.B) {
			var ours, bare time.Duration
			for b.Loop() {
				start := time.Now()
				_, v := receiver.Verify(secured)
				middle := time.Now()
				if !ecdsa.VerifyASN1(&key.PublicKey, digest, signature) || v.Trust != router.Verified {
					b.Fatal(v)
				}
				ours, bare = ours+middle.Sub(start), bare+time.Since(middle)
			}
			b.ReportMetric(float64(ours)/float64(b.N), "ns/op")
			b.ReportMetric(float64(bare)/float64(b.N), "bare-ns/op")
			b.ReportMetric(float64(ours)/float64(bare), "×bare")
		})
	}
}
