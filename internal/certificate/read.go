package certificate

import (
	"crypto/tls"

	"trunkgate/internal/textfile"
)

// maxFile is many times a system's whole bundle of authorities.
const maxFile = 4 << 20

// Read returns the content of a PEM file. It refuses one that is endless, or that would keep it waiting.
func Read(path string) ([]byte, error) {
	text, err := textfile.ReadRaw(path, maxFile)
	if err != nil {
		return nil, err
	}
	// Windows tools save PEM with a byte-order mark, or in UTF-16.
	if decoded, err := textfile.Decode(text); err == nil {
		return []byte(decoded), nil
	}
	return text, nil
}

// LoadPair is tls.LoadX509KeyPair with the bounds of Read.
func LoadPair(chainFile, keyFile string) (tls.Certificate, error) {
	chain, err := Read(chainFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := Read(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(chain, key)
}
