//go:build darwin || dragonfly || freebsd || netbsd || openbsd

package transport

import (
	"errors"

	"golang.org/x/sys/unix"
)

// shareAddress lets several members on one host listen to a group.
func shareAddress(fd int) error {
	return errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1),
	)
}
