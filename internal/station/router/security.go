package router

import (
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
)

// Signer wraps outgoing packets in a security envelope (TS 103 097). It must be
// safe for concurrent use, and must not call the router.
type Signer interface {
	// Sign appends to dst the envelope around body, which is the packet from its
	// common header on. After an error the packet is not sent.
	Sign(dst, body []byte, about Subject) ([]byte, error)
}

// Subject is what a signer needs to choose the security profile.
type Subject struct {
	Port     uint16       // the BTP destination port; 0 for beacons and the location service
	Payload  []byte       // the message after the BTP header
	Position geo.Position // of this station
}

// Verifier opens the envelopes of received packets. It must be safe for
// concurrent use.
type Verifier interface {
	// Verify returns the signed bytes, which may alias envelope, even if it
	// refuses them. They are nil only if the envelope cannot be opened, and then
	// too the verification has a Reason. Other bytes may trail the envelope.
	Verify(envelope []byte) (body []byte, v Verification)
}

// Verification is what is known of a packet's signature.
type Verification struct {
	Trust Trust
	// Reason says why it is Refused: one of a fixed set of snake_case names, as
	// it becomes part of a counter's name.
	Reason string
	// Certificate is the HashedId8 of the signer's, where that is known.
	Certificate [8]byte
	// Generated is when the packet was signed, by the signer's clock, where the
	// envelope says so. It is only a claim unless the packet is Verified.
	Generated time.Time
	// Expires is when the signer's certificate or one of its issuers ends, and
	// Roadside whether it is a roadside unit's. Only a Verified packet has them.
	Expires  time.Time
	Roadside bool
}

// Trust is the outcome of verification.
type Trust uint8

// The outcomes.
const (
	Unsigned   Trust = iota
	Unverified       // signed, and opened without a check
	Verified
	Refused
)

// String returns the outcome's name in lower case.
func (t Trust) String() string {
	return [...]string{"unsigned", "unverified", "verified", "refused"}[t]
}
