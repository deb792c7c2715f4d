// Package dissect turns GeoNetworking packets and ETSI messages into JSON, and
// JER back into UPER.
package dissect

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"time"

	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
)

// Dissection is what could be read of one packet. After a fault it has the
// layers before it, and Error.
type Dissection struct {
	Frame    int       `json:"frame,omitempty"`
	Time     time.Time `json:"time,omitzero"`
	GN       *GN       `json:"gn,omitempty"`
	Security *Security `json:"security,omitempty"`
	// Signature and Chain are those of security.Inspection.
	Signature string `json:"signature,omitempty"`
	Chain     string `json:"chain,omitempty"`
	BTP       *BTP   `json:"btp,omitempty"`
	// Type is the kind of message, such as "denm".
	Type string `json:"type,omitempty"`
	// Message is the message in JER.
	Message json.RawMessage `json:"message,omitempty"`
	// Header and Bytes stand for a message that has no codec here, or is faulty.
	Header *its.ItsPduHeader `json:"header,omitempty"`
	Bytes  string            `json:"bytes,omitempty"`
	// Note says that there is no codec for a message, which is no fault of the packet.
	Note  string `json:"note,omitempty"`
	Error string `json:"error,omitempty"`
}

// Packet dissects a GeoNetworking packet. With an inspector, which may be nil, it
// also judges the signature.
func Packet(b []byte, inspector *security.Entity) Dissection {
	var d Dissection
	if err := d.packet(b, inspector); err != nil {
		d.Error = err.Error()
	}
	return d
}

// Message dissects a bare message in UPER.
func Message(b []byte) Dissection {
	var d Dissection
	if err := d.message(b, 0); err != nil {
		d.Error = err.Error()
	}
	return d
}

func (d *Dissection) packet(b []byte, inspector *security.Entity) error {
	var p geonet.Packet
	if err := p.UnmarshalBinary(b); err != nil {
		return err
	}
	d.GN = basicHeader(p.Basic)
	var envelope security.Envelope
	if p.Basic.Secured {
		err := envelope.Parse(p.Envelope)
		if errors.Is(err, security.ErrOldEnvelope) {
			d.Security, d.Bytes = &Security{Version: 2}, hex.EncodeToString(p.Envelope)
		}
		if err != nil {
			if inspector != nil {
				d.Signature = "invalid"
				if errors.Is(err, security.ErrOldEnvelope) || errors.Is(err, security.ErrEncrypted) {
					d.Signature = "unknown-signer"
				}
			}
			return err
		}
		d.Security = securityOf(&envelope)
	}
	if inspector != nil {
		inspection := inspector.Inspect(&envelope)
		d.Signature, d.Chain = inspection.Signature, inspection.Chain
	}
	if p.Basic.Secured {
		if err := p.UnmarshalBody(envelope.Payload); err != nil {
			return err
		}
	}
	d.GN.Headers = headersOf(&p)
	if next := p.Common.NextHeader; next != geonet.BTPA && next != geonet.BTPB || p.Common.Type == geonet.Beacon && len(p.Payload) == 0 {
		d.Bytes = hex.EncodeToString(p.Payload)
		return nil
	}
	transport, message, err := btp.Parse(btp.Type(p.Common.NextHeader), p.Payload)
	if err != nil {
		return err
	}
	d.BTP = transportOf(transport)
	// The ports of TS 103 248 carry messages that start with ItsPduHeader.
	if port := transport.DestinationPort; port < btp.PortCAM || port > lastFacilitiesPort {
		d.Type, d.Bytes = "unknown", hex.EncodeToString(message)
		return nil
	}
	return d.message(message, transport.DestinationPort)
}

const lastFacilitiesPort = 2099
