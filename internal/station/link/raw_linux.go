package link

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"github.com/tilecast/tilecast/pkg/geonet"
)

// rawSocket is a packet socket on one interface.
type rawSocket struct {
	framing
	device *net.Interface
	own    Address
	conn   *packet.Conn
	out    []byte
}

// framing is the link layer that an interface speaks.
type framing struct {
	protocol int
	append   func([]byte, Frame) []byte
	parse    func([]byte) (Frame, error)
}

var ethernet = framing{geonet.EtherType, appendEthernet, parseEthernet}

func openEthernet(name string) (port, error) {
	device, err := findInterface(name)
	if err != nil {
		return nil, err
	}
	if device.Flags&net.FlagUp == 0 {
		return nil, fmt.Errorf("interface %s is down: run `ip link set %[1]s up`", name)
	}
	if !hasCarrier(device) {
		return nil, noCarrier(name)
	}
	if err := awaitLinkWatch(device, func(s linkState) bool { return s.running }); err != nil {
		return nil, err
	}
	switch {
	case len(device.HardwareAddr) == len(Address{}):
		return listenRaw(device, Address(device.HardwareAddr), ethernet)
	case device.Flags&net.FlagLoopback != 0:
		return listenRaw(device, RandomAddress(), ethernet) // stations that share it must differ
	}
	return nil, fmt.Errorf("interface %s does not carry Ethernet frames: use udp:// over it", name)
}

func noCarrier(name string) error {
	return fmt.Errorf("interface %s has no carrier: check its cable, or bring up the other end of a veth pair", name)
}

func listenRaw(device *net.Interface, own Address, f framing) (*rawSocket, error) {
	p := &rawSocket{framing: f, device: device, own: own}
	var err error
	if p.conn, err = packet.Listen(device, packet.Raw, f.protocol, nil); errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("a raw socket needs CAP_NET_RAW: run as root, or `setcap cap_net_raw+ep` on the program: %w", err)
	} else if err != nil {
		return nil, err
	}
	if raw, err := p.conn.SyscallConn(); err == nil {
		// The system's default works too.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer) })
	}
	return p, nil
}

func (p *rawSocket) address() Address { return p.own }
func (p *rawSocket) close() error     { return p.conn.Close() }

func (p *rawSocket) check() error {
	now, err := sameInterface(p.device)
	if err == nil && !hasCarrier(now) {
		err = noCarrier(now.Name)
	}
	return err
}

func (p *rawSocket) read(buffer []byte, deadline time.Time) (Frame, error) {
	if err := p.conn.SetReadDeadline(deadline); err != nil {
		return Frame{}, err
	}
	n, _, err := p.conn.ReadFrom(buffer)
	if err != nil {
		return Frame{}, err
	}
	return p.parse(buffer[:n])
}

func (p *rawSocket) write(f Frame) error {
	p.out = p.append(p.out[:0], f)
	return writeWithin(p.conn, func() error {
		_, err := p.conn.WriteTo(p.out, &packet.Addr{HardwareAddr: f.Destination[:]})
		return err
	})
}
