// Package powercut runs three real kv processes, each on a host and an ext4 disk
// of its own, and cuts their power. It works on Linux, as root, in a process that is confined.
package powercut
