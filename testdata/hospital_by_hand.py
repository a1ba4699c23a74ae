"""The six kinds of hospital file in many spellings, written from the formats' descriptions. No patient is real."""

import base64
import binascii
import io
import struct
import textwrap
import zlib

import numpy as np
import pydicom
from generate import ecg

import ecgzip

NAME, BIRTH = "Secretname", "19510502"
EIGHT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
START = "2021-03-04 05:06:07"
IMPLICIT, EXPLICIT, DEFLATED, BIG_ENDIAN = (f"1.2.840.10008.1.2{suffix}" for suffix in ("", ".1", ".1.99", ".2"))
TWELVE_LEAD, CT_IMAGE = "1.2.840.10008.5.1.4.1.1.9.1.1", "1.2.840.10008.5.1.4.1.1.2"


def rhythm(seconds=2, fs=500, seed=0):
    return ecg(seconds, fs, EIGHT, seed=seed).astype(np.int16)


def _encoded(text, encoding, line_end):
    """UTF-16 gets a byte-order mark, unless it is named with a ! after it."""
    mark = "\ufeff" * (encoding.startswith("utf-16") and not encoding.endswith("!"))
    return (mark + text.replace("\n", line_end)).encode(encoding.rstrip("!"))


def _declaration(encoding):
    name = {"utf-8-sig": "UTF-8", "latin-1": "ISO-8859-1"}.get(encoding, "UTF-16" if "16" in encoding else encoding)
    return f'<?xml version="1.0" encoding="{name}"?>\n'


def base64_lines(width=76, indent="", end="\n"):
    def spell(data):
        text = base64.b64encode(data).decode()
        return "\n" + end.join(indent + text[at : at + width] for at in range(0, len(text), width)) + "\n    "

    return spell


def muse(table, spell=None, encoding="utf-8", line_end="\n", median=True, doctype='SYSTEM "restecg.dtd"', **fields):
    """`table` has a column a lead, or is a list of leads. `fields` replace those of every lead."""

    def waveform(kind, columns):
        out = f"<Waveform>\n<WaveformType>{kind}</WaveformType><NumberofLeads>{len(columns)}</NumberofLeads>"
        out += "<SampleBase>50</SampleBase><SampleExponent>1</SampleExponent>\n"
        for name, column in zip(EIGHT, columns, strict=False):
            data = column.astype(f"<i{fields.get('LeadSampleSize', 2)}").tobytes()
            elements = {"LeadSampleCountTotal": len(column), "LeadAmplitudeUnitsPerBit": 4.88, "LeadID": name}
            elements |= {"LeadAmplitudeUnits": "MICROVOLTS", "LeadDataCRC32": zlib.crc32(data), **fields}
            elements["WaveFormData"] = (spell or base64_lines())(data)
            out += (
                "<LeadData>\n"
                + "".join(f"  <{key}>{value}</{key}>\n" for key, value in elements.items())
                + "</LeadData>"
            )
        return out + "</Waveform>\n"

    columns = table if isinstance(table, list) else list(table.T)
    text = f"{_declaration(encoding)}<!DOCTYPE RestingECG {doctype}>\n<RestingECG>\n"
    text += f"<PatientDemographics><PatientID>4711</PatientID><PatientLastName>{NAME} °</PatientLastName>"
    text += "</PatientDemographics>\n<TestDemographics><AcquisitionTime>05:06:07</AcquisitionTime>"
    text += "<AcquisitionDate>03-04-2021</AcquisitionDate></TestDemographics>\n"
    text += waveform("Median", [column[100:400] // 2 for column in columns]) * median
    return _encoded(text + waveform("Rhythm", columns) + "</RestingECG>\n", encoding, line_end)


def digit_lines(width=70, indent=" " * 20):
    return lambda numbers: " " + f"\n{indent}".join(textwrap.wrap(" ".join(map(str, numbers)), width)) + " "


def sequence_set(
    table,
    names=EIGHT,
    spell=None,
    head='value="20210304050607.000"',
    increment='value="0.002" unit="s"',
    scale='value="2.5" unit="uV"',
    origin='value="0" unit="uV"',
):
    code = "TIME_RELATIVE" if "unit" in head else "TIME_ABSOLUTE"
    out = f'<component><sequenceSet>\n<component><sequence><code code="{code}"/><value><head {head}/>'
    out += f"<increment {increment}/></value></sequence></component>\n"
    for name, column in zip(names, table.T, strict=False):
        out += f'<component><sequence><code code="MDC_ECG_LEAD_{name.upper()}"/><value><origin {origin}/>'
        out += f"<scale {scale}/>\n<digits>{(spell or digit_lines())(column.tolist())}</digits>"
        out += "</value></sequence></component>\n"
    return out + "</sequenceSet></component>\n"


def aecg(table, encoding="utf-8", line_end="\n", median=True, sets=None, **more):
    """`more` is for sequence_set, whose results `sets` may give in place of the table's."""
    path = ["componentOf", "timepointEvent", "componentOf", "subjectAssignment", "subject", "trialSubject"]
    person = f'<subjectDemographicPerson><name><family>{NAME} °</family></name><birthTime value="{BIRTH}"/>'
    text = f'{_declaration(encoding)}<!-- <RestingECG> -->\n<AnnotatedECG xmlns="urn:hl7-org:v3">\n'
    text += "".join(f"<{tag}>" for tag in path) + person + "</subjectDemographicPerson>"
    text += "".join(f"</{tag}>" for tag in reversed(path))
    text += '\n<component><series><code code="RHYTHM"/><effectiveTime><low value="20210304050607"/></effectiveTime>\n'
    text += sets or sequence_set(table, **more)
    if median:
        beat = sequence_set(table[100:400] // 2, **more | {"head": 'value="0" unit="s"'})
        text += f'<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>{beat}</derivedSeries></derivation>'
    return _encoded(text + "</series></component></AnnotatedECG>\n", encoding, line_end)


def _item(**fields):
    item = pydicom.Dataset()
    for keyword, value in fields.items():
        setattr(item, keyword, value)
    return item


def group(table, label="RHYTHM", kind="<i2", channel=None, padding=None, scheme="2:", **fields):
    """`channel` has fields for each channel's definition, and `fields` are the group's."""
    kind, definitions = np.dtype(kind), []
    for number in range(1, table.shape[1] + 1):
        attributes = {"ChannelSensitivity": "1.25", "ChannelSensitivityCorrectionFactor": "2", "ChannelBaseline": "0"}
        attributes["ChannelSensitivityUnitsSequence"] = [_item(CodeValue="uV")]
        attributes["ChannelSourceSequence"] = [_item(CodeValue=f"{scheme}{number}", CodeMeaning="a lead")]
        attributes |= {"WaveformBitsStored": 8 * kind.itemsize, **(channel or {})}
        definitions.append(_item(**{key: value for key, value in attributes.items() if value is not None}))
    attributes = {
        "WaveformOriginality": "ORIGINAL" if label == "RHYTHM" else "DERIVED",
        "MultiplexGroupLabel": label,
        "NumberOfWaveformChannels": table.shape[1],
        "NumberOfWaveformSamples": len(table),
        "SamplingFrequency": "500",
        "ChannelDefinitionSequence": definitions,
        "WaveformBitsAllocated": 8 * kind.itemsize,
        "WaveformSampleInterpretation": {"i": "S", "u": "U"}[kind.kind] + {1: "B", 2: "S", 4: "L"}[kind.itemsize],
    }
    item = _item(**attributes | fields)
    item.add_new("WaveformData", "OW", table.astype(kind).tobytes())
    if padding is not None:
        item.add_new("WaveformPaddingValue", "OW", np.array([padding], kind).tobytes().ljust(2, b"\0"))
    return item


def dicom(table=None, syntax=EXPLICIT, median=True, groups=None, preamble=True, fields=None, **more):
    """`more` is for group, whose results `groups` may give in place of the table's."""
    if groups is None:
        more |= {"kind": ">i2"} if syntax == BIG_ENDIAN else {}
        groups = [group(table, **more), *[group(table[100:400] // 2, "MEDIAN BEAT", **more)] * median]
    attributes = {"SOPClassUID": TWELVE_LEAD, "SOPInstanceUID": "1.2.3.4", "AcquisitionDateTime": "20210304050607"}
    dataset = _item(
        **attributes | {"PatientName": NAME, "PatientBirthDate": BIRTH, "WaveformSequence": groups} | (fields or {})
    )
    stream = io.BytesIO()
    if preamble:
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = syntax
        pydicom.dcmwrite(stream, dataset, enforce_file_format=True)
    else:
        pydicom.dcmwrite(stream, dataset, implicit_vr=True, little_endian=True)
    return stream.getvalue()


def ishne(table, length=None, text=b"", offset=None, nanovolts=2500, fs=500):
    count, start = table.shape[1], 522 + len(text)
    codes = [5, 6, 11, 12, 13, 14, 15, 16, 7, 8, 9, 10][:count] + [-9] * (12 - count)
    head = struct.pack("<4Ih", len(text), len(table) if length is None else length, 522, offset or start, 1)
    head += struct.pack("<40s40s20s2h", b"First", NAME.encode(), b"4711", 2, 0)
    head += struct.pack("<13h", 2, 5, 1951, 4, 3, 2021, 5, 3, 2021, 5, 6, 7, count)
    head += struct.pack("<37h40sH", *codes, *[1] * 12, *[nanovolts] * 12, 0, b"digital", fs)
    head = head.ljust(512, b"\0") + text
    return b"ISHNE1.0" + struct.pack("<H", binascii.crc_hqx(head, 0xFFFF)) + head + table.astype("<i2").tobytes()


def twelve(table):
    """Eight leads with III, aVR, aVL and aVF, which are off by a little here and there, as a cart's are."""
    one, two = table.T[:2].astype(int)
    limbs = np.column_stack([two - one, -(one + two) // 2, one - two // 2, two - one // 2 + (one % 7 == 0)])
    return np.column_stack([table[:, :2], limbs, table[:, 2:]])


def _lzw(data, limit, end):
    table, codes, prefix = {bytes([byte]): byte for byte in range(256)}, [], b""
    for byte in (data[at : at + 1] for at in range(len(data))):
        if prefix + byte not in table:
            codes.append(table[prefix])
            table.update({prefix + byte: len(table)} if len(table) < limit else {})
            prefix = b""
        prefix += byte
    bits = "".join(f"{code:010b}" for code in [*codes, table[prefix], *end])
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


def xli(leads, limit=1023, end=(1023,), last=0):
    """`leads` has a column a lead, with the six limb leads first. A lower `limit` is valid LZW that no cart writes."""
    one, two, three, right, left, foot, *others = leads.T.astype(int)
    residuals = [two - one - three, -right - (one + two) // 2, (one - three) // 2 - left, (two + three) // 2 - foot]
    block = b""
    for x in (one, two, *residuals, *others):
        bends = [2 * x[i - 1] - x[i - 2] - x[i] for i in range(2, len(x))]
        words = [word % 65536 for word in (x[0], x[1], *(bend + 64 for bend in bends[1:]), last)]
        codes = _lzw(bytes(word >> 8 for word in words) + bytes(word & 255 for word in words), limit, end)
        block += struct.pack("<IHH", len(codes), 1, bends[0] % 65536) + codes
    return block


def sierra(table, version="1.04.01", encoding="utf-8", line_end="\n", spell=None, block=None, **more):
    """`table` has the eight independent leads, or only I and II. `more` is for xli."""
    leads, spell = twelve(table), spell or base64_lines()
    names = " ".join([*EIGHT[:2], "III", "aVR", "aVL", "aVF", *EIGHT[2:]][: leads.shape[1]])
    pulse = np.repeat([[0] * 4, [200] * 4], [len(table) - 9, 9], axis=0)
    text = spell(block or xli(np.hstack([leads, pulse]), **more))
    if version == "1.03":
        about, step, beats = 'compressflag="True" compressmethod="XLI"', "signalresolution", ""
    else:
        about = f'compression="XLI" numberofleads="{leads.shape[1]}" leadlabels="{names}" samplespersecond="500"'
        each = (
            f"<repbeat><waveform>{spell(lead.astype('<i2').tobytes())}</waveform></repbeat>" for lead in table[:200].T
        )
        step, beats = "resolution", f'<repbeats dataencoding="Base64" samplespersec="1000">{"".join(each)}</repbeats>'
    document = f"""<restingecgdata xmlns="http://www3.medical.philips.com">
  <documentinfo><documenttype>SierraECG</documenttype><documentversion>{version}</documentversion></documentinfo>
  <dataacquisition date="2021-03-04" time="05:06:07"><signalcharacteristics>
    <samplingrate>500</samplingrate><{step}>5</{step}><acquisitiontype>STD-12</acquisitiontype>
    <numberchannelsallocated>{leads.shape[1]}</numberchannelsallocated>
  </signalcharacteristics></dataacquisition>
  <patient><generalpatientdata><patientid>4711</patientid><name><lastname>{NAME}</lastname></name>
    <age><dateofbirth>1951-05-02</dateofbirth></age></generalpatientdata></patient>
  <waveforms><parsedwaveforms {about} dataencoding="Base64"
    durationperchannel="{2 * len(table)}">{text}</parsedwaveforms>
  {beats}</waveforms>
</restingecgdata>
"""
    return _encoded(_declaration(encoding) + document, encoding, line_end)


def cardiosoft(table, encoding="latin-1", line_end="\r\n", between=",", run=100, strip=True):
    def waveforms(leads):
        texts = (between.join(map(str, lead)) for lead in leads.T)
        elements = (
            f'<WaveformData lead="{name}">\t\t{text}</WaveformData>\n' for name, text in zip(EIGHT, texts, strict=False)
        )
        return f"""<NumberOfLeads>{leads.shape[1]}</NumberOfLeads><SampleRate units="Hz">500</SampleRate>
<ChannelSampleCountTotal>{len(leads)}</ChannelSampleCountTotal><Resolution units="uVperLsb">5</Resolution>
{"".join(elements)}"""

    runs = (lead[at : at + run] for at in range(0, min(300, len(table)), run) for lead in table.T)
    disclosure = "".join("".join(f"{number}," for number in numbers) + "\n" for numbers in runs)
    document = f"""<CardiologyXML><ObservationType>RestECG</ObservationType>
<ObservationDateTime><Hour>5</Hour><Minute>6</Minute><Second>7</Second><Day>4</Day><Month>3</Month><Year>2021</Year>
</ObservationDateTime><PatientInfo><PID>4711</PID><Name><FamilyName>{NAME}</FamilyName></Name>
<BirthDateTime><Day>2</Day><Month>5</Month><Year>1951</Year></BirthDateTime></PatientInfo>
<RestingECGMeasurements><MedianSamples>{waveforms(table[:200])}</MedianSamples>
<VectorLoops><POnset>9</POnset><Frontal Lead="X">{",".join(map(str, table[:99, 0]))}</Frontal></VectorLoops>
</RestingECGMeasurements>{f"<StripData>{waveforms(table)}</StripData>" * strip}
<FullDisclosure><NumberOfChannels>{table.shape[1]}</NumberOfChannels><SampleRate>{run}</SampleRate><FullDisclosureData>
{disclosure}\t<SampleCountTotal>1</SampleCountTotal></FullDisclosureData></FullDisclosure></CardiologyXML>
"""
    return _encoded(_declaration(encoding) + document, encoding, line_end)


def golden_files(work):
    table, padded = rhythm(1)[:, :3], rhythm(1)[:, :2].astype(np.int32) + 1000
    padded[40:60, 1] = 65535
    sets = sequence_set(table[:200, :2]) + sequence_set(table[200:], head='value="20210304050607.4"')
    inputs = {
        "dicom.dcm": dicom(padded, kind="<u2", padding=65535),
        "dicom-big-endian": dicom(table, BIG_ENDIAN, median=False),
        "muse.xml": muse(table, base64_lines(50, "\t"), "utf-16-le", "\r\n"),
        "aecg.xml": aecg(table, "utf-16-be", sets=sets),
        "aecg-as-it-is.xml": aecg(table[:, :1], "latin-1", spell=lambda numbers: " ".join(f"{n:+}" for n in numbers)),
        "dicom-widths": dicom(groups=[group(table // 3, kind="<i1"), group(table[:99], "MEDIAN", kind="<i4")]),
        "aecg-gaps.xml": aecg(table[:, :1], spell=lambda numbers: "".join(f"{n:5}" for n in numbers)),
        "sierra.xml": sierra(table, "1.04.01", "utf-16-le", "\r\n"),
        "sierra-wide.xml": sierra(np.random.default_rng(3).integers(-8000, 8000, (700, 2)), "1.03", end=(), last=999),
        "cardiosoft.xml": cardiosoft(table),
        "ishne.ecg": ishne(np.ma.masked_greater(table, 100).filled(-32768), text=b"a remark") + b"\1",
    }
    for name, data in inputs.items():
        (work / name).write_bytes(data)
    files = {f"embedded-{name.partition('.')[0]}": ecgzip.compress(work / name, block=0.6) for name in inputs}
    return files | {"embedded-lossy": ecgzip.compress(work / "muse.xml", max_error="20uV")}
