package security

import (
	"crypto/ecdsa"
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
)

func BenchmarkSignDENM(b *testing.B) {
	e, o, buffer := newLab(b, "").station(TicketRequest{}), denm(94), make([]byte, 0, 1500)
	var times []time.Duration
	for b.Loop() {
		start := time.Now()
		must(e.Sign(buffer, o.body, o.about))
		times = append(times, time.Since(start))
	}
	b.ReportMetric(median(times), "ns/op")
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2])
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
			var ours, bare []time.Duration
			for b.Loop() {
				start := time.Now()
				_, v := receiver.Verify(secured)
				middle := time.Now()
				if !ecdsa.VerifyASN1(&key.PublicKey, digest, signature) || v.Trust != router.Verified {
					b.Fatal(v)
				}
				ours, bare = append(ours, middle.Sub(start)), append(bare, time.Since(middle))
			}
			b.ReportMetric(median(ours), "ns/op")
			b.ReportMetric(median(bare), "bare-ns/op")
			b.ReportMetric(median(ours)/median(bare), "×bare")
		})
	}
}
