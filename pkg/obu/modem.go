package obu

import "github.com/tilecast/tilecast/internal/station/link"

// Modem is a radio that broadcasts whole GeoNetworking packets, such as one
// behind a vendor's library. Congestion control is left to it.
type Modem interface {
	// Send transmits a packet with a priority from 0, the most urgent, to 3. It
	// must be safe for concurrent use, keep no reference to the packet, and not
	// call the receiver on the caller's stack.
	Send(packet []byte, priority uint8) error
	// Listen sets the function to call with each packet heard, one at a time. The
	// packet must not change afterwards.
	Listen(receive func(packet []byte))
}

// modemLink makes a Modem a station's link.
type modemLink struct {
	modem   Modem
	address link.Address
}

func (m modemLink) Address() link.Address { return m.address }

func (m modemLink) Send(frame link.Frame) error { return m.modem.Send(frame.Payload, frame.Profile) }

func (m modemLink) Listen(receive func(link.Frame)) {
	m.modem.Listen(func(packet []byte) { receive(link.Frame{Destination: link.Broadcast, Payload: packet}) })
}

func (modemLink) Load() link.Load { return link.Load{Estimated: true} }

// Close leaves the modem to its owner.
func (modemLink) Close() error { return nil }
