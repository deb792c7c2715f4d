package obu

import "github.com/tilecast/tilecast/internal/station/link"

// Modem is a radio that carries whole GeoNetworking packets, such as one behind
// a vendor's library. Congestion control is left to it.
type Modem interface {
	// Address returns the MAC address that frames are sent from.
	Address() [6]byte
	// Send transmits a frame. It must be safe for concurrent use, keep no
	// reference to the packet, and not call the receiver on the caller's stack.
	Send(Frame) error
	// Listen sets the function to call with each frame heard, one at a time. The
	// packet must not change afterwards.
	Listen(receive func(Frame))
}

// Frame is a GeoNetworking packet between two neighbours.
type Frame struct {
	// Source and Destination are MAC addresses. A broadcast is to all ones.
	Source, Destination [6]byte
	// Priority is that of a frame to send, from 0, the most urgent, to 3.
	Priority uint8
	Packet   []byte
}

// modemLink makes a Modem a station's link.
type modemLink struct{ modem Modem }

func (m modemLink) Address() link.Address { return m.modem.Address() }

func (m modemLink) Send(f link.Frame) error {
	return m.modem.Send(Frame{m.modem.Address(), f.Destination, f.Profile, f.Payload})
}

func (m modemLink) Listen(receive func(link.Frame)) {
	m.modem.Listen(func(f Frame) { receive(link.Frame{Source: f.Source, Destination: f.Destination, Payload: f.Packet}) })
}

func (modemLink) Load() link.Load { return link.Load{Estimated: true} }

// Close leaves the modem to its owner.
func (modemLink) Close() error { return nil }
