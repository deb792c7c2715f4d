package station

import (
	"bytes"
	"io"
	"iter"
	"time"

	core "github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/capture"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// Packet is a packet that was received or captured.
type Packet struct {
	Time time.Time
	// GN has the GeoNetworking headers, such as the sender's position and the area.
	GN geonet.Packet
	// Port is the BTP destination port, and Payload what follows the BTP header.
	Port    uint16
	Payload []byte
	// Trust is "unsigned", "verified", or "unverified" where there is no PKI to check with.
	Trust string

	// The port says which of these is set, if any.
	CAM  *its.CAM
	DENM *its.DENM
	CPM  *cpm.Message
	// Err says why the message, or in a capture the packet, cannot be read.
	Err error
}

func packetOf(in *router.Indication, at time.Time) Packet {
	p := Packet{Time: at, GN: in.Packet, Port: in.BTP.DestinationPort, Payload: in.Payload, Trust: in.Verification.Trust.String()}
	switch p.Port {
	case btp.PortCAM:
		p.CAM, p.Err = its.DecodeCAM(p.Payload)
	case btp.PortDENM:
		p.DENM, p.Err = its.DecodeDENM(p.Payload)
	case btp.PortCPM:
		p.CPM, p.Err = cpm.Decode(p.Payload)
	}
	return p
}

// ReadCapture yields a packet for each frame of a pcap or pcapng file, or each line
// of hex, in the forms that "tilecast decode" reads. A frame of another protocol has
// its Err set. An error means that the file is damaged, and ends the packets.
func ReadCapture(r io.Reader) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		for frame, err := range capture.Read(r) {
			if err != nil {
				yield(Packet{}, err)
				return
			}
			var in router.Indication
			raw, err := frame.GeoNetworking()
			if err == nil {
				in, err = core.Parse(bytes.Clone(raw))
			}
			p := Packet{Time: frame.Time, Err: err}
			if err == nil {
				p = packetOf(&in, frame.Time)
			}
			if !yield(p, nil) {
				return
			}
		}
	}
}
