package link

import (
	"encoding/binary"
	"errors"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// askLink sends the kernel a struct ifinfomsg: family, type, index, flags, and
// the mask of the flags to change.
func askLink(kind netlink.HeaderType, how netlink.HeaderFlags, index int, flags, change uint32) ([]netlink.Message, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	body := make([]byte, 4, unix.SizeofIfInfomsg)
	for _, field := range []uint32{uint32(index), flags, change} {
		body = binary.NativeEndian.AppendUint32(body, field)
	}
	return conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | how}, Data: body})
}

func interfaceFlags(index int) (uint32, error) {
	replies, err := askLink(unix.RTM_GETLINK, 0, index, 0, 0)
	if err != nil {
		return 0, err
	}
	if len(replies) == 0 || len(replies[0].Data) < unix.SizeofIfInfomsg {
		return 0, errors.New("the kernel did not describe the interface")
	}
	return binary.NativeEndian.Uint32(replies[0].Data[8:]), nil
}

func setInterfaceUp(index int, up bool) error {
	var flags uint32
	if up {
		flags = unix.IFF_UP
	}
	_, err := askLink(unix.RTM_SETLINK, netlink.Acknowledge, index, flags, unix.IFF_UP)
	return err
}
