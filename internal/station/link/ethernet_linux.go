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

// ethernetPort is a raw socket for GeoNetworking's EtherType on one interface.
type ethernetPort struct {
	device *net.Interface
	own    Address
	conn   *packet.Conn
	out    []byte
}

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
	return listenRaw(device)
}

func noCarrier(name string) error {
	return fmt.Errorf("interface %s has no carrier: check its cable, or bring up the other end of a veth pair", name)
}

func listenRaw(device *net.Interface) (*ethernetPort, error) {
	p := &ethernetPort{device: device}
	switch {
	case len(device.HardwareAddr) == len(p.own):
		p.own = Address(device.HardwareAddr)
	case device.Flags&net.FlagLoopback != 0:
		p.own = RandomAddress() // stations that share it must differ
	default:
		return nil, fmt.Errorf("interface %s does not carry Ethernet frames: use udp:// over it", device.Name)
	}
	var err error
	if p.conn, err = packet.Listen(device, packet.Raw, geonet.EtherType, nil); errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("a raw socket needs CAP_NET_RAW: run as root, or `setcap cap_net_raw+ep` on the program: %w", err)
	} else if err != nil {
		return nil, err
	}
	_ = p.setOption(unix.SO_RCVBUF, receiveBuffer) // the system's default works too
	return p, nil
}

func (p *ethernetPort) setOption(option, value int) error {
	raw, err := p.conn.SyscallConn()
	if err != nil {
		return err
	}
	var setErr error
	err = raw.Control(func(fd uintptr) { setErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, value) })
	return errors.Join(err, setErr)
}

func (p *ethernetPort) address() Address { return p.own }
func (p *ethernetPort) close() error     { return p.conn.Close() }

func (p *ethernetPort) check() error {
	now, err := sameInterface(p.device)
	if err == nil && !hasCarrier(now) {
		err = noCarrier(now.Name)
	}
	return err
}

func (p *ethernetPort) read(buffer []byte, deadline time.Time) (Frame, error) {
	if err := p.conn.SetReadDeadline(deadline); err != nil {
		return Frame{}, err
	}
	n, _, err := p.conn.ReadFrom(buffer)
	if err != nil {
		return Frame{}, err
	}
	return parseEthernet(buffer[:n])
}

func (p *ethernetPort) write(f Frame) error {
	p.out = appendEthernet(p.out[:0], f)
	return writeWithin(p.conn, func() error {
		_, err := p.conn.WriteTo(p.out, &packet.Addr{HardwareAddr: f.Destination[:]})
		return err
	})
}
