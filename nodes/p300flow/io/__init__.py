"""File formats, LSL and OpenViBE, and the sources and sinks on them."""
