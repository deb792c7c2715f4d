package link

import (
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// udpPort carries one frame in each datagram.
type udpPort struct {
	config udpConfig
	conn   *net.UDPConn
	peer   *net.UDPAddr
	device *net.Interface // of a multicast group, if one was named
	out    []byte
}

func openUDP(config udpConfig) (port, error) {
	peer, err := net.ResolveUDPAddr("udp", config.peer)
	if err != nil {
		return nil, err
	}
	p := &udpPort{config: config, peer: peer}
	switch {
	case peer.IP.IsMulticast():
		err = p.join()
	case config.device != "":
		err = errors.New("the option interface is for a multicast group; choose a local address with listen")
	default:
		err = p.bind()
	}
	if err != nil {
		return nil, err
	}
	_ = p.conn.SetReadBuffer(receiveBuffer) // the system's default works too
	return p, nil
}

// receiveBuffer holds the frames of a burst while the station is busy.
const receiveBuffer = 2 << 20

func (p *udpPort) bind() (err error) {
	var local *net.UDPAddr
	if p.config.listen != "" {
		if local, err = net.ResolveUDPAddr("udp", p.config.listen); err != nil {
			return fmt.Errorf("listen: %w", err)
		}
	} else {
		// Hear answers on the address that leads to the peer, and on no other.
		probe, err := net.DialUDP("udp", nil, p.peer)
		if err != nil {
			return err
		}
		local = probe.LocalAddr().(*net.UDPAddr)
		local.Port = 0
		probe.Close()
	}
	p.conn, err = net.ListenUDP("udp", local)
	return err
}

func (p *udpPort) join() (err error) {
	if p.config.device != "" {
		if p.device, err = findInterface(p.config.device); err != nil {
			return err
		}
	}
	group := *p.peer
	if p.config.listen != "" {
		local, err := net.ResolveUDPAddr("udp", p.config.listen)
		if err != nil {
			return fmt.Errorf("listen: %w", err)
		}
		if local.IP != nil && !local.IP.IsUnspecified() && !local.IP.Equal(group.IP) {
			return fmt.Errorf("listen %q: a group is heard on its own address; choose the network with interface=NAME", p.config.listen)
		}
		group.Port = local.Port
	}
	network := "udp6"
	if group.IP.To4() != nil {
		network = "udp4"
	}
	if p.conn, err = net.ListenMulticastUDP(network, p.device, &group); err != nil {
		return fmt.Errorf("%w; name the network's interface with interface=NAME", err)
	}
	// The standard library turns this off, and stations on one host need it.
	if network == "udp4" {
		err = ipv4.NewPacketConn(p.conn).SetMulticastLoopback(true)
	} else {
		err = ipv6.NewPacketConn(p.conn).SetMulticastLoopback(true)
	}
	if err != nil {
		p.conn.Close()
	}
	return err
}

func (p *udpPort) address() Address { return p.config.own }
func (p *udpPort) close() error     { return p.conn.Close() }

// check notices that the membership of the group went with its interface.
func (p *udpPort) check() error {
	if p.device == nil {
		return nil
	}
	_, err := sameInterface(p.device)
	return err
}

// sameInterface returns the present state of an interface that was found before.
func sameInterface(before *net.Interface) (*net.Interface, error) {
	now, err := findInterface(before.Name)
	if err == nil && (now.Index != before.Index || now.HardwareAddr.String() != before.HardwareAddr.String()) {
		err = fmt.Errorf("interface %s was replaced", before.Name)
	}
	return now, err
}

func (p *udpPort) read(buffer []byte, deadline time.Time) (Frame, error) {
	if err := p.conn.SetReadDeadline(deadline); err != nil {
		return Frame{}, err
	}
	n, err := p.conn.Read(buffer)
	if err != nil {
		return Frame{}, err
	}
	if p.config.bare {
		return Frame{Destination: Broadcast, Payload: buffer[:n]}, nil
	}
	return parseEthernet(buffer[:n])
}

func (p *udpPort) write(f Frame) error {
	datagram := f.Payload
	if !p.config.bare {
		p.out = appendEthernet(p.out[:0], f)
		datagram = p.out
	}
	return writeWithin(p.conn, func() error {
		_, err := p.conn.WriteToUDP(datagram, p.peer)
		return err
	})
}
