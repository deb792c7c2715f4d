// Package link carries GeoNetworking packets between stations: over an 802.11p
// radio, Ethernet or UDP, or over a simulated channel in memory.
package link

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"time"

	"github.com/tilecast/tilecast/pkg/geonet"
)

// Link is a station's access layer. Its methods are safe for concurrent use.
type Link interface {
	// Address returns the address that frames are sent from.
	Address() Address
	// Send transmits a frame, whose Source it ignores. It keeps no reference to
	// the payload, and never calls a receiver on the caller's stack.
	Send(Frame) error
	// Listen sets the function that gets each frame heard, one at a time. It may
	// keep the payload, but not change it.
	Listen(func(Frame))
	// Load returns the channel's use so far.
	Load() Load
	Close() error
}

// Errors of Send.
var (
	ErrDown   = errors.New("the radio is down")
	ErrClosed = errors.New("the link is closed")
	ErrFull   = errors.New("the transmit queue is full")
)

// Address is a MAC address. It is zero where the link does not tell.
type Address [6]byte

// Broadcast addresses every station in range.
var Broadcast = Address{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// String returns the address as six hexadecimal bytes.
func (a Address) String() string { return net.HardwareAddr(a[:]).String() }

// RandomAddress returns a locally administered unicast address.
func RandomAddress() Address {
	var a Address
	rand.Read(a[:])
	a[0] = a[0]&^1 | 2
	return a
}

// Frame is a GeoNetworking packet between two neighbours.
type Frame struct {
	Source, Destination Address
	// Profile is the DCC profile of a frame to send: 0 to 3 select the access
	// categories voice, video, best effort and background.
	Profile uint8
	Payload []byte
}

// LowestProfile is the least urgent DCC profile.
const LowestProfile = 3

// Load is a pair of running totals. The channel busy ratio of an interval is
// the growth of Busy over the growth of Observed.
type Load struct {
	Busy, Observed time.Duration
	// Estimated is set where nothing senses the channel, and Busy is the
	// [Airtime] of the frames sent and heard.
	Estimated bool
	// Wireless is set on a radio channel, whose use must be controlled. Behind
	// eth:// and udp://, that is the job of the device with the antenna.
	Wireless bool
}

// Airtime returns how long a packet of n bytes holds a 10 MHz channel at the
// default 6 Mbit/s (IEEE 802.11, clause 17.4.3).
func Airtime(n int) time.Duration {
	const (
		framing        = 26 + 8 + 4 // QoS data header, LLC/SNAP, FCS
		serviceAndTail = 16 + 6
		bitsPerSymbol  = 48
		preamble       = 40 * time.Microsecond
		symbol         = 8 * time.Microsecond
	)
	bits := serviceAndTail + 8*(n+framing)
	return preamble + symbol*time.Duration((bits+bitsPerSymbol-1)/bitsPerSymbol)
}

const ethernetHeaderLen = 14

func appendEthernet(b []byte, f Frame) []byte {
	b = append(append(b, f.Destination[:]...), f.Source[:]...)
	return append(binary.BigEndian.AppendUint16(b, geonet.EtherType), f.Payload...)
}

// errForeign marks what a port read that is no GeoNetworking frame.
var errForeign = errors.New("not a GeoNetworking frame")

// parseEthernet returns a frame whose payload aliases b.
func parseEthernet(b []byte) (Frame, error) {
	if len(b) < ethernetHeaderLen || binary.BigEndian.Uint16(b[12:]) != geonet.EtherType {
		return Frame{}, errForeign
	}
	return Frame{Destination: Address(b), Source: Address(b[6:]), Payload: b[ethernetHeaderLen:]}, nil
}

// StateOf returns whether a link works. One that cannot fail is always up.
func StateOf(l Link) State {
	if radio, ok := l.(interface{ State() State }); ok {
		return radio.State()
	}
	return State{Up: true}
}

// Counters returns a link's named counts, if it keeps any.
func Counters(l Link) map[string]uint64 {
	if counting, ok := l.(interface{ Counters() map[string]uint64 }); ok {
		return counting.Counters()
	}
	return map[string]uint64{}
}
