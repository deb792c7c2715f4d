package interchange

import (
	"bytes"
	"math"
	"time"

	"github.com/Azure/go-amqp"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const maxBodyBytes = 64 << 10

// Warning is one revision of a warning of ours.
type Warning struct {
	// Key names the warning across its revisions.
	Key      string
	Revision uint64
	// Expiry is when to stop sending it. A cancellation has one too.
	Expiry   time.Time
	Position geo.Position
	Area     geo.Area
	// Former is where earlier revisions applied. Those that this client has
	// sent, it remembers by itself.
	Former []geo.Area
	// Cause 0, as in a cancellation, keeps the cause of the revision before,
	// so that a consumer who selects by cause hears the end of it.
	Cause, SubCause uint8
	// Packet is the whole GeoNetworking packet, and DENM the bare message in
	// UPER. Neither may change after Publish.
	Packet, DENM []byte
}

// Message is a DENM from another publisher. Its body has not been decoded.
type Message struct {
	Body []byte
	// Form is told from the body, whichever form we send.
	Form                       Form
	PublisherID, PublicationID string
}

// compose gives a warning the application properties of the C-Roads profile.
func (s *settings) compose(w Warning, tiles []quadkey.Tile) *amqp.Message {
	body := w.Packet
	if s.Body == BareDENM {
		body = w.DENM
	}
	m := amqp.NewMessage(body)
	// A time to live of 0 would mean for ever, and the field holds 32 bits.
	ttl := min(max(w.Expiry.Sub(s.Clock.Now()), time.Millisecond), math.MaxUint32*time.Millisecond)
	m.Header = &amqp.MessageHeader{Priority: 4, TTL: ttl} // 4 is AMQP's default.
	m.ApplicationProperties = map[string]any{
		"messageType":        "DENM",
		"protocolVersion":    "DENM:1.3.1",
		"publisherId":        s.PublisherID,
		"publicationId":      s.publicationID,
		"originatingCountry": s.Country,
		"causeCode":          int32(w.Cause), // Go's int would go out as a long.
		"subCauseCode":       int32(w.SubCause),
		"latitude":           w.Position.Latitude,
		"longitude":          w.Position.Longitude,
		"quadTree":           quadTree(w.Position, tiles),
	}
	return m
}

// admit returns a message for Deliver, and the counter that it falls under.
func (s *settings) admit(m *amqp.Message) (Message, counter) {
	property := func(name string) string {
		text, _ := m.ApplicationProperties[name].(string)
		return text
	}
	got := Message{Body: bytes.Join(m.Data, nil), PublisherID: property("publisherId"), PublicationID: property("publicationId")}
	if value, ok := m.Value.([]byte); ok { // as some libraries send bytes
		got.Body = value
	}
	got.Form = formOf(got.Body)
	switch {
	case property(refusalProperty) == counterNames[refusedSize]:
		return got, refusedSize
	case property(refusalProperty) != "":
		return got, refusedEncoding
	case got.PublicationID == s.publicationID:
		return got, ignoredOwn
	case property("messageType") != "DENM":
		return got, ignoredType
	case !s.inRegion(property("quadTree")):
		return got, ignoredRegion
	case len(got.Body) > maxBodyBytes:
		return got, refusedSize
	case got.Form == "":
		return got, refusedBody
	}
	return got, received
}

// formOf goes by the second byte, which is the message id 1 in a DENM and
// reserved in a basic header. The first is 1 or 2 both in a DENM and in
// GeoNetworking version 0.
func formOf(body []byte) Form {
	switch {
	case len(body) < 6:
		return ""
	case body[1] == 1 && (body[0] == 1 || body[0] == 2):
		return BareDENM
	case body[0]>>4 == 1, body[0]>>4 == 0 && body[1] == 0:
		return GeoNetworking
	}
	return ""
}
